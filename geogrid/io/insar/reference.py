"""The effect of the reference pixel on MintPy's velocityStd and LiCSBAS's vstd.

Both are errors of the difference from the reference pixel. They are near zero there and grow with
distance, because nearby pixels share their atmosphere. As weights they would favour the
surroundings of a point that was chosen at will.
"""

import numpy as np

from ..._typing import Array
from ...geodesy.surface import parse_crs

#: Fewer pixels do not show a trend with distance.
_FEWEST = 64


def without_reference(sigma: Array, x: Array, y: Array, crs: str | None) -> tuple[Array, str]:
    """The sigmas divided by their trend with distance, at their old median, and a note of it.

    A pixel that is noisier than others at its distance stays so. Sigmas that do not fall towards
    one point are returned as they are, with no note.
    """
    if len(sigma) < _FEWEST:
        return sigma, ""
    # Few files name the reference pixel, but the smallest sigmas surround it.
    smallest = np.argpartition(sigma, 9)[:9]
    x0, y0 = np.median(x[smallest]), np.median(y[smallest])
    parsed = parse_crs(crs)
    aspect = np.cos(np.radians(y0)) if parsed and parsed.is_geographic else 1
    distance = np.hypot(aspect * (x - x0), y - y0)

    # The trend is steepest near the reference, so rings double in pixels until they hold an eighth.
    order, eighth = np.argsort(distance), len(sigma) // 8
    rings = np.split(order, [*2 ** np.arange(2, int(np.log2(eighth))), *eighth * np.arange(1, 8)])
    trend, level = [np.median(sigma[ring]) for ring in rings], np.median(sigma)
    if trend[0] > 0.7 * level or np.median(sigma[order[:eighth]]) > 0.9 * level:
        return sigma, ""
    ratio = sigma / np.interp(distance, [np.median(distance[ring]) for ring in rings], trend)
    return ratio * level / np.median(ratio), (
        f"The sigmas grow {max(trend) / trend[0]:.1f} times with distance from the reference "
        f"pixel, near ({x0:.7g}, {y0:.7g}). That trend was divided out."
    )
