"""The principal axes of strain, as crosses."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from ..validation.significance import insignificant
from .canvas import canvas, grid_canvas, require, round_number
from .chart import coordinate_names
from .colors import units_of
from .keys import SingleMap, add_key


def principal_axes(
    strain: xr.Dataset | pd.DataFrame,
    *,
    count: int = 18,
    scale: float | None = None,
    confidence: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the principal strains as crosses: white bars for extension, black for shortening.

    Parameters
    ----------
    strain : xarray.Dataset or pandas.DataFrame
        A grid, or strain at points, with ``e1``, ``e2`` and ``azimuth_e1``.
    count : int, default 18
        The number of crosses along the longer side of a grid. Points are all drawn.
    scale : float, optional
        The strain of a bar of full length. Larger crosses are shrunk to it, keeping their shape,
        and the key says so. By default a round number that few crosses exceed.
    confidence : float or None, default 0.95
        Crosses whose shear cannot be told from zero at this level have no meaningful direction,
        and are drawn grey. None draws all alike.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default the current ones.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    require(strain, "e1", "e2", "azimuth_e1")
    if count < 1 or (scale is not None and not scale > 0):
        raise ValueError(f"count and scale must be positive, not {count} and {scale}.")
    east, north = coordinate_names(strain)
    if isinstance(strain, xr.Dataset) and east in strain.dims and north in strain.dims:
        needed = ("e1", "e2", "azimuth_e1", "max_shear", "max_shear_std")
        page, strain = grid_canvas(strain[[name for name in needed if name in strain]], ax)
        span = page.size / count
        columns, rows = _every(page.x, span * page.stretch), _every(page.y, span)
        strain = strain.isel(dict(zip(strain["e1"].dims, (rows, columns), strict=False)))
        x, y = np.meshgrid(page.x[columns], page.y[rows])
        turn = page.chart.north(*page.chart.locate(x, y))
    else:
        page = canvas(strain, ax)
        x, y, span = page.x, page.y, page.size * min(0.7 / np.sqrt(page.x.size), 0.15)
        turn = page.chart.north(np.asarray(strain[east], float), np.asarray(strain[north], float))
    centres = np.c_[x.ravel(), y.ravel()]
    values = np.c_[np.ravel(strain["e1"]), np.ravel(strain["e2"])]
    azimuth = (np.radians(np.ravel(strain["azimuth_e1"])) + turn.ravel())[:, None] + [0, np.pi / 2]
    largest = np.abs(values).max(axis=1, keepdims=True)
    if not np.any(largest > 0):
        return page.ax
    if scale is None:
        scale = round_number(1.3 * np.percentile(largest[largest > 0], 95))
    half = span / 2 * values / np.maximum(largest, scale)
    arms = half[..., None] * np.stack([np.sin(azimuth) * page.stretch, np.cos(azimuth)], axis=-1)
    bars = np.stack([centres[:, None] - arms, centres[:, None] + arms], axis=2)

    faint = np.zeros((len(centres), 1), dtype=bool)
    if "max_shear" in strain:
        faint = insignificant(strain, "max_shear", confidence).reshape(-1, 1)
    for kind, chosen in (("extension", values > 0), ("shortening", values < 0)):
        for ink, level in (("0.45", faint), ("black", ~faint)):
            lines = LineCollection(list(bars[chosen & level]), label=f"_{kind}", **_bar(kind, ink))
            page.ax.add_collection(lines, autolim=page.ax.get_autoscale_on())
    page.ax.autoscale_view()

    units = units_of(strain["e1"]) if isinstance(strain, xr.Dataset) else ""
    size = f"full bar: {'≥ ' if np.any(largest > scale) else ''}{scale:,.10g} {units}".strip()
    samples = [
        ([Line2D([0, span * page.stretch], [0, 0], **_bar(kind, "black"))], kind)
        for kind in ("extension", "shortening")
    ]
    add_key(page.ax, [*samples, ([], size)])
    if isinstance(page.ax, SingleMap) and faint.any():  # a sheet says it in its caption
        add_key(page.ax, [([], "grey bars: not significant")])
    return page.ax


def _bar(kind: str, ink: str) -> dict:
    """Hollow or solid: these read on any background, in print and to every eye."""
    core, outline = ("white", 1.5) if kind == "extension" else (ink, 1.1)
    stroke = withStroke(linewidth=outline, foreground=ink)
    return {"color": core, "linewidth": 0.8, "path_effects": [stroke], "zorder": 3, "snap": False}


def _every(nodes: np.ndarray, distance: float) -> slice:
    """Nodes about ``distance`` apart, set in from the edges."""
    spacing = np.ptp(nodes) / (nodes.size - 1) if nodes.size > 1 else distance
    step = max(round(distance / spacing), 1)
    return slice(min(step, nodes.size) // 2, None, step)
