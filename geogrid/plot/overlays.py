"""What is drawn over a map of a grid: lines, a scale bar, and the width of its window."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse
from matplotlib.patheffects import withStroke

from .._wording import length
from ..geodesy.surface import EARTH_RADIUS, Surface, wrap_longitude
from ..io.faults.outlines import read_outlines
from .canvas import Canvas, round_number, window_canvas
from .keys import Panel, add_key
from .ticks import degree_label

Traces: TypeAlias = Sequence[Any] | None

_FAULT = "#00664B"  # a green that none of the colour scales holds
#: For the outlines of one file after another.
OUTLINE_COLORS = ("#5B2C83", "#007C89", "#7A4A00")
_CORNERS = ("lower left", "lower right", "upper left", "upper right")


def outlines(
    source: Any,
    *,
    color: str = OUTLINE_COLORS[0],
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the lines and the outlines of the polygons of a GIS file, over a map.

    They are brought from the file's CRS to the map's, and do not move its window.

    Parameters
    ----------
    source : path, GeoJSON or GeoDataFrame
        GeoJSON, a shapefile or a GeoPackage, zipped or not. Every layer is drawn, unless the path
        names one, as ``"map.gpkg#roads"`` does.
    color : str, optional
        Any Matplotlib colour; by default a purple.
    label : str, optional
        A text for the key.
    ax : matplotlib.axes.Axes, optional
        Axes that already have a map; by default the current ones.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    page = window_canvas(ax)
    crs: Any = page.chart.crs
    region = (page.x[0], page.x[1], page.y[0], page.y[1])
    if page.chart.geographic:
        west, east, south, north = page.chart.degrees_of(region)
        crs, region = "EPSG:4326", (west, east, max(south, -90), min(north, 90))
    surface = Surface.around(crs, (np.array(region[:2]), np.array(region[2:])))
    line = add_outlines(page, read_outlines(source, surface, region), color)
    if label:
        sample = Line2D([0, np.ptp(page.x) / 18], [0, 0], color=color, lw=line.get_linewidth())
        add_key(page.ax, [([sample], label)])
    return page.ax


def add_outlines(page: Canvas, shapes: Sequence[Any], color: str) -> Line2D:
    """Draw shapely lines with a pale edge, so that they show on dark colours too."""
    width = 0.5 if page.ax.bbox.width > 2 * page.ax.figure.dpi else 0.35
    halo = [withStroke(linewidth=2 * width, foreground="white", alpha=0.5)]
    line = Line2D(*on_page(page, np.array(shapes, object)), color=color, linewidth=width)
    page.ax.add_artist(line).set(zorder=2.3, label="_outlines", path_effects=halo)
    return line


def scale_bar(*, corner: str = "lower right", ax: Axes | None = None) -> Axes:
    """Add a bar of a round length on the ground, up to a quarter as wide as the map.

    It is true in the middle of the map. In longitude and latitude the scale from east to west
    changes with the latitude, so the label gives the one at which it holds if that matters.

    Parameters
    ----------
    corner : {"lower right", "lower left", "upper left", "upper right"}
        Where it goes. On a :func:`panel` it goes below the map, like every key.
    ax : matplotlib.axes.Axes, optional
        Axes that already have a map; by default the current ones.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.
    """
    if corner not in _CORNERS:
        raise ValueError(f"corner is one of {', '.join(_CORNERS)}; not {corner!r}.")
    page = window_canvas(ax)
    x, y = page.x.mean(), page.y.mean()
    metres = page.chart.metres_per_unit(x, y)
    size = round_number(np.ptp(page.x) * (metres or 1) / 4)
    text = length(size) if metres else f"{size:g} {page.chart.unit}"
    if page.chart.in_degrees and np.ptp(np.cos(np.radians(page.y))) > 0.05 * np.cos(np.radians(y)):
        y = round(y)
        metres, text = page.chart.metres_per_unit(x, y), f"{text} at {degree_label(y, 'NS')}"
    bar = Line2D([0, size / (metres or 1)], [0, 0], color="black", lw=0.8, marker="|", ms=4)
    bar.set(markeredgewidth=0.8, label="_scale_bar", solid_capstyle="butt")
    add_key(page.ax, [([bar], text)], corner)
    return page.ax


def add_faults(page: Canvas, faults: Traces) -> None:
    """Draw shapely lines, or the outlines of polygons, without moving the window."""
    if faults is None:
        return
    shapes = np.array(faults, dtype=object, ndmin=1)
    if not shapely.is_valid_input(shapes).all():
        raise ValueError("faults= takes a sequence of shapely lines, in the grid's coordinates.")
    width = 0.55 if page.ax.bbox.width > 2.5 * page.ax.figure.dpi else 0.3
    x, y = on_page(page, shapes)
    page.ax.add_artist(Line2D(x, y, color=_FAULT, linewidth=width, zorder=2.4, label="_faults"))


def on_page(page: Canvas, shapes: Any) -> tuple[np.ndarray, np.ndarray]:
    """The points of lines and of outlines on the page, with NaN wherever the pen is lifted."""
    parts = shapely.get_parts(shapely.get_parts(shapes))  # a collection may hold multi-lines
    is_area = shapely.get_dimensions(parts) == 2
    lines = np.r_[parts[~is_area], shapely.get_rings(parts[is_area])]
    points, line = shapely.get_coordinates(lines, return_index=True)
    x, y = page.chart.place(*points.T)
    breaks = np.diff(line) != 0
    if page.chart.in_degrees:
        x = wrap_longitude(x, np.mean(page.ax.get_xlim()))
        breaks |= abs(np.diff(x)) > 180  # on the far side of the Earth
    x, y = (np.insert(each, np.flatnonzero(breaks) + 1, np.nan) for each in (x, y))
    return x, y


def add_resolution(page: Canvas, variable: xr.DataArray, width: float | None) -> None:
    """A circle as wide as the window, if the variable is a gradient: only those are averaged."""
    units = str(variable.attrs.get("units", ""))
    is_gradient = units.startswith(("1e-9", "nano", "degree")) or "tilt" in str(variable.name)
    if not width or not is_gradient:
        return
    unit = page.chart.crs.axis_info[0].unit_conversion_factor if page.chart.crs else 1.0
    across = width / (np.radians(EARTH_RADIUS) if page.chart.in_degrees else unit)
    circle = Ellipse((0, 0), across * page.stretch, across, fc="none", ec="black", lw=0.5)
    symbols = [circle] if across < page.size / 4 else []  # a larger one would hide the map
    corner = emptiest_corner(variable.to_numpy()) if isinstance(page.ax, Panel) else "upper left"
    add_key(page.ax, [(symbols, f"resolution {length(width)}")], corner)


def emptiest_corner(values: np.ndarray) -> str:
    """Where a key hides the least of a map whose rows ascend."""
    rows, columns = np.array(values.shape) // [10, 3] + 1
    hidden = {
        f"{level} {side}": np.nansum(abs(values[along, across]))
        for level, along in (("upper", slice(-rows, None)), ("lower", slice(rows)))
        for side, across in (("right", slice(-columns, None)), ("left", slice(columns)))
    }
    return min(hidden, key=hidden.__getitem__)
