"""Maps of grids: colours, contours and strain."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PolyCollection
from matplotlib.contour import ContourSet
from matplotlib.ticker import MaxNLocator

from ..validation.significance import detection_limit, insignificant
from .canvas import Canvas, canvas, grid_canvas, require
from .chart import coordinate_names
from .colors import add_colorbar, color_scale, overflow, title_of, units_of
from .crosses import principal_axes
from .keys import TEXT_SIZE, Panel, SingleMap, add_key
from .overlays import Traces, add_faults, add_resolution

_VEIL, _HATCH = (1, 1, 1, 0.25), "////"
_NO_DATA = "0.87"  # white would pass for zero


def field(
    grid: xr.Dataset,
    variable: str,
    *,
    confidence: float | None = None,
    faults: Traces = None,
    coastlines: bool = True,
    ax: Axes | None = None,
    **colors: Any,
) -> Axes:
    """Map one variable of a grid in colour, with its unit on the colour bar.

    A signed variable gets diverging colours centred on zero. The extreme 1% of values at each end
    do not stretch the scale. Masked nodes are grey. A gradient that was averaged to a
    ``resolution`` gets a circle of that width.

    Parameters
    ----------
    grid : xarray.Dataset
        From an estimator's ``grid``.
    variable : str
        The name of the variable.
    confidence : float, optional
        Fade and hatch the area where the variable cannot be told from zero at this level, such
        as 0.95. Nothing is faded if the grid has no ``<variable>_std``.
    faults : sequence of shapely lines, optional
        Traces to draw: a sequence of shapely lines, in the coordinates of the grid.
    coastlines : bool, default True
        Draw seas, coastlines and borders, if the grid's place on the Earth is known.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default the current ones.
    **colors
        Matplotlib's ``cmap``, ``vmin``, ``vmax`` or ``norm``.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    page, layers = grid_canvas(_layers(grid, variable), ax, coastlines=coastlines)
    values = layers[variable].to_numpy()
    scale = color_scale(variable, values, colors, detection_limit(layers, variable, confidence))
    image = page.ax.pcolorfast(_edges(page.x), _edges(page.y), values, **scale)
    page.ax.set_facecolor(_NO_DATA)
    extend = overflow(values, *image.get_clim())
    add_colorbar(page.ax, image, units_of(layers[variable]), extend=extend)
    page.ax.set_title(title_of(layers[variable]), parse_math=False)
    page.ax.autoscale_view()
    page.ax.set_autoscale_on(False)
    add_faults(page, faults)
    if not isinstance(page.ax, Panel) or page.ax.leads:
        add_resolution(page, layers[variable], grid.attrs.get("resolution"))
    if confidence is not None:
        _fade(page, insignificant(layers, variable, confidence), confidence)
    return page.ax


def strain(
    grid: xr.Dataset,
    variable: str = "max_shear",
    *,
    confidence: float | None = 0.95,
    faults: Traces = None,
    coastlines: bool = True,
    ax: Axes | None = None,
    **colors: Any,
) -> Axes:
    """Map a strain variable, with principal-axis crosses and its insignificant areas faded.

    This is :func:`field` and then :func:`principal_axes`; call those for more control.

    Parameters
    ----------
    grid : xarray.Dataset
        From a vector estimator's ``grid``.
    variable : str, default "max_shear"
        The variable in colour.
    confidence : float or None, default 0.95
        The level at which strain must differ from zero, or None to fade nothing.
    faults : sequence of shapely lines, optional
        Traces to draw: a sequence of shapely lines, in the coordinates of the grid.
    coastlines : bool, default True
        Draw seas, coastlines and borders, if the grid's place on the Earth is known.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default the current ones.
    **colors
        Matplotlib's ``cmap``, ``vmin``, ``vmax`` or ``norm``.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = field(
        grid, variable, confidence=confidence, faults=faults, coastlines=coastlines, ax=ax, **colors
    )
    return principal_axes(grid, confidence=confidence, ax=ax)


def contours(
    grid: xr.Dataset,
    variable: str,
    *,
    levels: int | Sequence[float] | None = None,
    filled: bool = True,
    faults: Traces = None,
    coastlines: bool = True,
    ax: Axes | None = None,
    stations: pd.DataFrame | None = None,
    **colors: Any,
) -> Axes:
    """Draw labelled contours of one variable of a grid.

    Parameters
    ----------
    grid : xarray.Dataset
        From an estimator's ``grid``.
    variable : str
        The name of the variable.
    levels : int or sequence of float, optional
        The contour values, or about how many round ones to draw.
    filled : bool, default True
        Colour between the lines. False draws lines alone, to go over another map.
    faults : sequence of shapely lines, optional
        Traces to draw: a sequence of shapely lines, in the coordinates of the grid.
    coastlines : bool, default True
        Draw seas, coastlines and borders, if the grid's place on the Earth is known.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default the current ones.
    stations : pandas.DataFrame, optional
        ``longitude`` and ``latitude`` (or ``easting`` and ``northing``) and the observed ``value``.
        They are drawn as dots on the colour scale of the map, which widens to hold them. So a dot
        that differs from its background is a misfit.
    **colors
        Matplotlib's ``cmap``, ``vmin``, ``vmax`` or ``norm``.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    layers = _layers(grid, variable)
    if not np.isfinite(layers[variable]).any():
        raise ValueError(f"{variable!r} is masked at every node, so it has no contours.")
    page, layers = grid_canvas(layers, ax, coastlines=coastlines)
    values = layers[variable].to_numpy()
    observed = np.empty(0)
    if stations is not None:
        require(stations, "value")
        observed = stations["value"].to_numpy(float)
    ends = _color_range(values, observed[np.isfinite(observed)])
    if levels is None or isinstance(levels, int):
        count = levels or (12 if stations is None else 18)
        levels = MaxNLocator(count, steps=[1, 2, 2.5, 5, 10]).tick_values(*ends)
    # The bands span all levels, so the colours must too.
    scale = color_scale(variable, np.repeat(ends, 2), colors)
    if filled:
        extend = overflow(np.append(values, observed), levels[0], levels[-1])
        bands = page.ax.contourf(page.x, page.y, values, levels, extend=extend, **scale)
        page.ax.set_facecolor(_NO_DATA)
        add_colorbar(page.ax, bands, units_of(layers[variable]))
        page.ax.set_title(title_of(layers[variable]), parse_math=False)
        add_resolution(page, layers[variable], grid.attrs.get("resolution"))
    lines = page.ax.contour(
        page.x, page.y, values, levels, colors="0.15", linewidths=0.4, linestyles="solid"
    )
    page.ax.autoscale_view()
    page.ax.set_autoscale_on(False)
    add_faults(page, faults)
    dots = np.empty((0, 2))
    if stations is not None:
        dots = _colored_dots(canvas(stations, page.ax), observed, scale)
    _label(page, lines, dots)
    return page.ax


def _color_range(values: np.ndarray, observed: np.ndarray) -> tuple[float, float]:
    """That of a field and its stations, without a blunder that would leave the map one colour."""
    usual = np.append(values, np.percentile(observed, [10, 90]) if observed.size else [])
    low, high = np.nanmin(usual), np.nanmax(usual)
    near = observed[(observed >= low - (high - low)) & (observed <= high + (high - low))]
    both = np.append(values, near)
    return np.nanmin(both), np.nanmax(both)


def _colored_dots(page: Canvas, observed: np.ndarray, scale: dict[str, Any]) -> np.ndarray:
    """Draw the stations with the most extreme on top, and return their places."""
    order = np.argsort(abs(observed - np.nanmedian(observed)))
    size = float(np.clip(60 / np.sqrt(len(order) or 1), 1, 5.5))
    style: dict = {"ec": "black", "linewidth": size / 12 if size > 1.5 else 0, "zorder": 3.5}
    page.ax.scatter(page.x[order], page.y[order], size**2, observed[order], **style, **scale)
    return np.c_[page.x, page.y]


def _label(page: Canvas, lines: ContourSet, dots: np.ndarray) -> None:
    """Number the contours, except where the numbers would crowd or hide a station."""
    taken: list[np.ndarray] = []
    size = TEXT_SIZE - 1 if isinstance(page.ax, SingleMap) else "xx-small"
    levels = np.asarray(lines.levels)[:: 1 if len(dots) else 2]  # stations leave few places free
    for label in lines.clabel(levels, fontsize=size, inline=False):
        place = np.divide(label.get_position(), [page.stretch, 1])
        hides = np.hypot(*(dots / [page.stretch, 1] - place).T) < page.size / 30
        if hides.any() or any(np.hypot(*(place - other)) < page.size / 12 for other in taken):
            label.set_visible(False)
        else:
            taken.append(place)
            label.set(bbox={"fc": "white", "ec": "none", "alpha": 0.85, "pad": 0.4}, zorder=4)


def facets(table: xr.Dataset, variable: str, page: Canvas, triangles: np.ndarray) -> None:
    """Colour triangles between the points of a canvas, and fade the insignificant ones."""
    corners, values = np.c_[page.x, page.y][triangles], table[variable].to_numpy()
    # Each triangle counts by its area, so that slivers do not set the scale.
    area = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    sample = np.repeat(values, np.round(20 * area / area.mean()).astype(int))
    colors = color_scale(variable, sample, {}, detection_limit(table, variable, 0.95))
    patches = page.ax.tripcolor(page.x, page.y, triangles, facecolors=values, **colors)
    patches.set(edgecolor="0.4", linewidth=0.25)
    extend = overflow(values, *patches.get_clim())
    add_colorbar(page.ax, patches, units_of(table[variable]), extend=extend)
    page.ax.set_title(title_of(table[variable]), parse_math=False)
    if (faded := insignificant(table, variable, 0.95)).any():
        veil = PolyCollection(list(corners[faded]), facecolor=_VEIL, hatch=_HATCH)
        _finish_veil(page.ax, page.ax.add_collection(veil), 0.95)


def _layers(grid: xr.Dataset, variable: str) -> xr.Dataset:
    """A variable and its uncertainty in memory."""
    if not isinstance(grid, xr.Dataset):
        raise ValueError(f"The grid must be an xarray.Dataset, not a {type(grid).__name__}.")
    require(grid, variable)
    east, north = coordinate_names(grid)
    layers = grid[[name for name in (variable, f"{variable}_std") if name in grid]].squeeze()
    if set(layers[variable].dims) != {east, north}:
        raise ValueError(
            f"A map needs two or more nodes along {north!r} and {east!r} and no other dimension, "
            f"but {variable!r} has {dict(grid[variable].sizes)}."
        )
    return layers.compute()


def _edges(nodes: np.ndarray) -> np.ndarray:
    middles = (nodes[1:] + nodes[:-1]) / 2
    return np.r_[2 * nodes[0] - middles[0], middles, 2 * nodes[-1] - middles[-1]]


def _fade(page: Canvas, faded: np.ndarray, confidence: float) -> None:
    """A veil with hatching, since paleness alone could be read as a smaller value."""
    if not faded.any():
        return
    # Padding carries the veil to the outer edge of the border cells.
    x, y = (np.r_[_edges(nodes)[0], nodes, _edges(nodes)[-1]] for nodes in (page.x, page.y))
    padded = np.pad(faded, 1, mode="edge").astype(float)
    veil = page.ax.contourf(x, y, padded, [0.5, 1.5], colors=[_VEIL], hatches=[_HATCH])
    _finish_veil(page.ax, veil, confidence)


def _finish_veil(ax: Axes, veil: Collection, confidence: float) -> None:
    veil.set(edgecolor="0.65", linewidth=0)
    if hasattr(veil, "set_hatch_linewidth"):  # Matplotlib 3.10
        veil.set_hatch_linewidth(0.3)
    if not isinstance(ax, Panel):  # a sheet says it once
        add_key(ax, [([], f"hatched: not significant at {100 * confidence:g}%")], "upper right")
