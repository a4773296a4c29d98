"""A check for one table of velocities that was joined from several reference frames."""

import numpy as np
from scipy.spatial import KDTree

from .._typing import Array
from .._wording import warn
from ..geodesy.surface import Sites
from ..model.frames import HORIZONTAL
from ..model.solutions import rigid_basis

#: Two neighbours disagree if their velocities differ by this many times their sigma, and also by
#: this many times the lower quartile of all neighbours' differences.
_APART = 5
#: The warning needs this many such pairs whose difference is one rigid motion, to within 25%. They
#: must also be at least half of the pairs that disagree.
_FEWEST = 10
#: Across a creeping fault, the faster station of each pair is always on the same side. Then the
#: mean of the unit vectors from the slower to the faster is longer than this, and no warning comes.
_ONE_WAY = 0.4
_MOST_PAIRS = 5000


def warn_of_mixed_frames(sites: Sites, values: Array, sigma: Array | None, units: str) -> None:
    """Warn if many nearest neighbours differ by one rigid motion, whichever way round they lie."""
    if len(sites) < 3 * _FEWEST:
        return
    some = np.arange(0, len(sites), 1 + len(sites) // _MOST_PAIRS)
    near = KDTree(sites.position).query(sites.position[some], 2)[1]
    first, second = np.unique(np.sort(near), axis=0).T
    change = values[:2, second] - values[:2, first]
    size = np.hypot(*change)
    noise = 0 if sigma is None else np.hypot(sigma[:2, first], sigma[:2, second]).max(axis=0)
    is_far = size > _APART * np.maximum(noise, np.quantile(size, 0.25))
    if is_far.sum() < _FEWEST:
        return
    first, second, change, size = first[is_far], second[is_far], change[:, is_far], size[is_far]
    basis = rigid_basis(sites[first], HORIZONTAL)[..., :3]
    direction = np.linalg.eigh((change / size) @ (change / size).T)[1][:, 1:]
    motion = direction * np.median(size)
    for _ in range(10):  # Choose which way round each pair is, and fit again with robust weights.
        signs = np.sign(np.sum(change * motion, axis=0))
        miss = np.hypot(*(signs * change - motion)) / size
        weights = 1 / (size * np.hypot(miss, 0.1))
        design, target = np.vstack(basis * weights[:, None]), (signs * change * weights).ravel()
        motion = basis @ np.linalg.lstsq(design, target, rcond=None)[0]
    fits = miss < 0.25
    way = (sites.position[second] - sites.position[first])[fits] * signs[fits, None]
    way /= np.linalg.norm(way, axis=1, keepdims=True) + 1e-9
    if fits.sum() >= max(_FEWEST, len(fits) / 2) and np.linalg.norm(way.mean(axis=0)) < _ONE_WAY:
        warn(
            f"These data seem to mix reference frames: {fits.sum()} pairs of neighbours differ by "
            f"one rigid motion of about {np.median(size[fits]):.2g} {units}, far beyond their "
            "errors. That makes false strain. Part them by source, for merge_velocities, or with "
            "--source-column."
        )
