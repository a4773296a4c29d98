"""Values at stations: velocities with their error ellipses, and residuals."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import FancyArrow

from ..validation.significance import chi_radius
from .canvas import BLUE, VERMILION, Canvas, canvas, require, round_number
from .chart import coordinate_names
from .colors import add_colorbar, color_scale, overflow, units_of, with_units
from .keys import add_key


def velocities(
    table: pd.DataFrame,
    *,
    confidence: float | None = 0.95,
    scale: float | None = None,
    units: str = "mm/yr",
    color: str = "black",
    coastlines: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw station velocities or displacements as arrows, with error ellipses at their tips.

    Arrows point along their true azimuth at every latitude. Rows with NaN are left out.

    Parameters
    ----------
    table : pandas.DataFrame
        As from :func:`geogrid.read_velocities`: ``longitude`` and ``latitude`` (or ``easting``
        and ``northing``), ``east`` and ``north`` and, for ellipses, ``sigma_east``,
        ``sigma_north`` and optionally ``correlation``.
    confidence : float or None, default 0.95
        The probability inside an ellipse, or None for no ellipses.
    scale : float, optional
        The speed of an arrow one tenth as long as the network. Give two layers of the same
        stations one scale to compare them. By default it suits the speeds and their number.
    units : str, default "mm/yr"
        The unit of the table, for the key.
    color : str, default "black"
        Any Matplotlib colour.
    coastlines : bool, default True
        Draw seas, coastlines and borders, if the map's place on the Earth is known.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default the current ones.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    require(table, "east", "north")
    page = canvas(table, ax, coastlines=coastlines)
    vectors = np.column_stack([table["east"], table["north"]]).astype(float)
    length = _arrow_length(page, vectors, scale)
    note = ""
    if confidence is not None and "sigma_east" in table and "sigma_north" in table:
        outlines = vectors[:, None] + chi_radius(confidence, 2) * _unit_ellipses(table)
        outlines = (
            _turned(outlines, page, table) * length * [page.stretch, 1]
            + np.c_[page.x, page.y][:, None]
        )
        outlines = outlines[np.isfinite(outlines).all(axis=(1, 2))]
        if len(outlines):
            ellipses = PolyCollection(list(outlines), fc="none", ec=BLUE, lw=0.35, zorder=2.5)
            page.ax.add_collection(ellipses, autolim=False)
            note = f", {100 * confidence:g}% ellipses"
    _draw_arrows(page, _turned(vectors, page, table), length, color)
    _arrow_key(page, vectors, length, units + note, color)
    return page.ax


def residuals(result: xr.Dataset, *, scale: float | None = None, ax: Axes | None = None) -> Axes:
    """Map the residuals of a cross-validation, with its outliers ringed.

    Two or three components give arrows of the horizontal residual; one gives coloured dots.

    Parameters
    ----------
    result : xarray.Dataset
        From :func:`geogrid.cross_validate`.
    scale : float, optional
        For arrows, the residual that is one tenth as long as the network. For dots, the residual
        at the end of the colour bar.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on; by default the current ones.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    require(result, "residual")
    page = canvas(result, ax, coastlines=True)
    values, units = by_station(result["residual"]), units_of(result["residual"])
    if values.shape[1] > 1:
        # Residuals point every way, so they tangle sooner than velocities do.
        length = _arrow_length(page, values[:, :2], scale) * (0.6 if scale is None else 1)
        _draw_arrows(page, _turned(values[:, :2], page, result), length, "black")
        _arrow_key(page, values[:, :2], length, units, "black")
    else:
        colors = color_scale("residual", values, {} if scale is None else {"vmax": scale})
        size = np.clip(5000 / len(values), 2, 30)
        dots = page.ax.scatter(page.x, page.y, size, values[:, 0], ec="0.3", lw=0.3, **colors)
        extend = overflow(values, *dots.get_clim())
        add_colorbar(page.ax, dots, with_units("Residual", units), extend=extend)
    if "outlier" in result and (flagged := by_station(result["outlier"]).any(axis=1)).any():
        rings = page.ax.scatter(
            page.x[flagged], page.y[flagged], 70, fc="none", ec=VERMILION, lw=0.9, zorder=4
        )
        page.ax.legend([rings], ["outlier"], loc="upper right", fontsize="x-small")
    return page.ax


def by_station(variable: xr.DataArray) -> np.ndarray:
    """A variable of a cross-validation as (stations, components)."""
    return variable.transpose("station", ...).to_numpy().reshape(variable.sizes["station"], -1)


def _turned(vectors: np.ndarray, page: Canvas, source: Any) -> np.ndarray:
    """From east and north to the page's right and up, for an array (stations, ..., 2)."""
    angle = page.chart.north(
        *(np.asarray(source[name], float) for name in coordinate_names(source))
    )
    east, north = vectors.T
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([east * cos + north * sin, north * cos - east * sin]).T


def _unit_ellipses(table: pd.DataFrame) -> np.ndarray:
    """One-sigma outlines, (stations, vertices, 2): a circle times the Cholesky factor."""
    east, north = (np.asarray(table[f"sigma_{name}"], float)[:, None] for name in ("east", "north"))
    rho = np.nan_to_num(np.asarray(table.get("correlation", 0.0), float)).reshape(-1, 1)
    angle = np.linspace(0, 2 * np.pi, 48, endpoint=False)
    across = rho * np.cos(angle) + np.sqrt(np.maximum(1 - rho**2, 0)) * np.sin(angle)
    return np.stack([east * np.cos(angle), north * across], axis=-1)


def _typical(vectors: np.ndarray) -> float:
    """A large but not extreme length, so that one absurd vector does not shrink the others."""
    speed = np.hypot(*vectors.T)
    speed = speed[speed > 0]
    return float(np.percentile(speed, 95)) if speed.size else 1.0


def _arrow_length(page: Canvas, vectors: np.ndarray, scale: float | None) -> float:
    """Map units for one unit of the vectors."""
    if scale is None:
        return page.size * np.clip(1.3 / np.sqrt(len(vectors)), 0.04, 0.15) / _typical(vectors)
    if not scale > 0:
        raise ValueError(f"scale must be positive, not {scale}.")
    return page.size / 10 / scale


def _draw_arrows(page: Canvas, vectors: np.ndarray, length: float, color: Any) -> None:
    ax = page.ax
    valid = np.isfinite(np.c_[page.x, page.y, vectors]).all(axis=1)
    x, y, vectors = page.x[valid], page.y[valid], vectors[valid]
    shaft: dict = {"units": "inches", "width": np.clip(0.12 / np.sqrt(len(x) or 1), 0.006, 0.014)}
    ax.quiver(x, y, *vectors.T, scale=1 / length, scale_units="y", color=color, zorder=3, **shaft)
    reach = 2 * _typical(vectors)
    ax.update_datalim(np.c_[x, y] + vectors.clip(-reach, reach) * length * [page.stretch, 1])
    ax.autoscale_view()


def _arrow_key(page: Canvas, vectors: np.ndarray, length: float, text: str, color: Any) -> None:
    speed = round_number(_typical(vectors))
    span, head = speed * length * page.stretch, 0.012 * page.size
    shape: dict = {"head_width": 0.7 * head, "head_length": min(head * page.stretch, span / 2)}
    arrow = FancyArrow(0, 0, span, 0, width=0, length_includes_head=True, **shape)
    arrow.set(color=color, linewidth=0.6)
    add_key(page.ax, [([arrow], f"{speed:g} {text}")])
