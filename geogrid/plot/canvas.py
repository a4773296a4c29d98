"""What all maps share: their data's places on the page."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy.ndimage import map_coordinates

from ..geodesy.surface import wrap_longitude
from .chart import Chart, coordinate_names, gathered, is_geographic
from .geography import add_geography
from .ticks import MapTicks, set_up

# From the palette of Okabe and Ito, which the colour-blind can tell apart.
BLUE, VERMILION = "#0072B2", "#D55E00"
#: Pixels along each side of a grid that is redrawn about a pole.
_POLAR_PIXELS = 500


@dataclass(frozen=True)
class Canvas:
    """Axes made ready for a map, and the coordinates of some data on them."""

    ax: Axes
    chart: Chart
    x: np.ndarray
    y: np.ndarray
    stretch: float  # units of x that are as long on the page as one unit of y

    @property
    def size(self) -> float:
        """The longer side of the data's bounding box, in units of y."""
        width = (np.nanmax(self.x) - np.nanmin(self.x)) / self.stretch
        return float(max(width, np.nanmax(self.y) - np.nanmin(self.y))) or 1.0


def current_axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.gca()


def require(source: Any, *names: str) -> None:
    missing = [name for name in names if name not in source]
    if missing:
        raise ValueError(
            f"There is no {', '.join(map(repr, missing))} to plot. "
            f"The input has: {', '.join(map(str, source.keys()))}."
        )


def canvas(source: Any, ax: Axes | None, *, coastlines: bool = False) -> Canvas:
    """Set up the axes for a table of points, or join the map already on them."""
    ax, chart, x, y = _join(source, ax, coastlines)
    if chart.in_degrees:
        x = wrap_longitude(x, np.mean(ax.get_xlim())) if _has_window(ax) else gathered(x)
    return Canvas(ax, chart, *chart.place(x, y), _stretch(ax))


def grid_canvas(
    grid: xr.Dataset, ax: Axes | None, *, coastlines: bool = False
) -> tuple[Canvas, xr.Dataset]:
    """As `canvas`, for a grid. Its variables come back as arrays that ascend along y and x."""
    east, north = coordinate_names(grid)
    longitude = grid[east].to_numpy()
    if is_geographic(grid) and np.any(abs(np.diff(longitude)) > 180):
        grid = grid.assign_coords({east: grid[east].copy(data=gathered(longitude))})
    grid = grid.transpose(north, east, ...)
    if not all(grid.indexes[name].is_monotonic_increasing for name in (north, east)):
        grid = grid.sortby([north, east])
    ax, chart, x, y = _join(grid, ax, coastlines)
    if chart.pole:
        grid = _about_the_pole(grid, chart, x, y)
        x, y = grid["x"].to_numpy(), grid["y"].to_numpy()
    elif chart.geographic and _has_window(ax):
        x = x + np.round(wrap_longitude(x.mean(), np.mean(ax.get_xlim())) - x.mean())
    return Canvas(ax, chart, x, y, _stretch(ax)), grid


def empty_map(grid: xr.Dataset, ax: Axes) -> Canvas:
    """A map with the window of a grid and its coastlines, but none of its values."""
    page = grid_canvas(grid.drop_vars(grid.data_vars), ax, coastlines=True)[0]
    ax.set(xlim=page.x[[0, -1]], ylim=page.y[[0, -1]])
    return page


def window_canvas(ax: Axes | None) -> Canvas:
    """The map that is already on the axes. Its coordinates are those of the window's edges."""
    ax = current_axes(ax)
    if not isinstance(ticks := ax.xaxis.get_major_formatter(), MapTicks):
        raise ValueError("These axes have no map yet. Draw a grid or stations on them first.")
    return Canvas(ax, ticks.chart, np.sort(ax.get_xlim()), np.sort(ax.get_ylim()), _stretch(ax))


def _join(source: Any, ax: Axes | None, coastlines: bool) -> tuple[Axes, Chart, Any, Any]:
    east, north = coordinate_names(source)
    x, y = (np.asarray(source[name], dtype=float) for name in (east, north))
    if not (np.isfinite(x).any() and np.isfinite(y).any()):
        raise ValueError("There is nothing to plot: no point has coordinates.")
    ax = current_axes(ax)
    if isinstance(ticks := ax.xaxis.get_major_formatter(), MapTicks):
        chart = ticks.chart
        if chart.geographic != is_geographic(source):
            raise ValueError("Geographic and plane coordinates cannot share axes. Use new axes.")
    else:
        chart = Chart.of(source)
        set_up(ax, chart, x, y)
    if coastlines:
        add_geography(ax, chart)
    return ax, chart, x, y


def _stretch(ax: Axes) -> float:
    aspect = ax.get_aspect()
    return 1.0 if aspect == "auto" else float(aspect)


def _has_window(ax: Axes) -> bool:
    return ax.has_data() or not ax.get_autoscale_on()


def _about_the_pole(grid: xr.Dataset, chart: Chart, *nodes: np.ndarray) -> xr.Dataset:
    """The grid on a square lattice of the page."""
    longitude, latitude = nodes
    outline = chart.place(*np.meshgrid(longitude, latitude[[0, -1]]))
    x, y = (np.linspace(each.min(), each.max(), _POLAR_PIXELS) for each in outline)
    east, north = chart.locate(*np.meshgrid(x, y))
    east = wrap_longitude(east, longitude[[0, -1]].mean())
    index, outside = [], np.zeros(east.shape, bool)
    for place, axis in ((north, latitude), (east, longitude)):
        index.append(np.interp(place, axis, np.arange(axis.size)))
        outside |= abs(place - np.clip(place, axis[0], axis[-1])) > 0.5 * np.diff(axis).max()
    layers = {}
    for name, variable in grid.data_vars.items():
        order = 0 if str(name).startswith("azimuth") else 1  # 1° and 179° do not average to 90°
        values = map_coordinates(variable.to_numpy().astype(float), index, order=order)
        layers[name] = (("y", "x"), np.where(outside, np.nan, values), variable.attrs)
    return xr.Dataset(layers, {"y": y, "x": x}, grid.attrs)


def round_number(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that does not exceed ``value``."""
    if not value > 0:
        return 1.0
    power = 10 ** np.floor(np.log10(value))
    return float(power * max(step for step in (1, 2, 5) if step * power <= value * (1 + 1e-9)))
