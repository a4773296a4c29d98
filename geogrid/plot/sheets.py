"""Whole figures: one map for a journal, and the sheets of the command line's ``--plot``."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._wording import length
from ..geodesy.surface import wrap_longitude
from .arrows import velocities
from .canvas import canvas, grid_canvas, require, window_canvas
from .chart import coordinate_names, is_geographic
from .colors import title_of, units_of
from .crosses import principal_axes
from .keys import Panel, SingleMap, add_key
from .layout import lead_sheet, sheet, single_map
from .maps import contours, facets, field
from .overlays import OUTLINE_COLORS, Traces, add_faults, add_outlines, emptiest_corner, scale_bar

Stations: TypeAlias = pd.DataFrame | tuple[np.ndarray, np.ndarray] | None

#: More traces than this would bury a small panel, so only the large one shows them.
_FEW_TRACES = 25
#: The variables over which a single map has the principal axes.
_WITH_CROSSES = ("max_shear", "second_invariant", "dilatation")
#: Millimetres: a narrower figure has no room for a map beside its labels.
WIDTHS = (50.0, 500.0)


def panel(
    grid: xr.Dataset,
    variable: str | None = None,
    *,
    width_mm: float = 85.0,
    title: str | None = None,
    stations: pd.DataFrame | None = None,
    faults: Traces = None,
    confidence: float | None = 0.95,
    **colors: Any,
) -> Axes:
    """Make a figure of one map, at the width at which it will be printed.

    The text is 7 points. The colour bar, the keys and a scale bar are below the map, where they
    hide nothing. The other functions can draw on the axes too: their keys follow, and the figure
    grows for them. Save it with ``ax.figure.savefig``, without ``bbox_inches``, to keep its width.

    Parameters
    ----------
    grid : xarray.Dataset
        From an estimator's ``grid``.
    variable : str, optional
        By default ``max_shear``, or else the grid's first variable. The maximum shear, the second
        invariant and the dilatation get principal axes, and a scalar gets contours. A grid of
        strain also has ``"velocity"``, for arrows, and ``"tensor_std"``, the error of the tensor.
    width_mm : float, default 85
        The width of the figure in millimetres, from 50 to 500. Its height follows from the map.
    title : str, optional
        By default the variable's long name. An empty string leaves it out.
    stations : pandas.DataFrame, optional
        With ``longitude`` and ``latitude``, or ``easting`` and ``northing``. They are drawn as
        dots. On a map of ``scalars`` a column ``value`` colours them, and for ``"velocity"`` they
        are the arrows, as in :func:`velocities`.
    faults : sequence of shapely lines, optional
        Traces to draw, in the coordinates of the grid. For a GIS file, use :func:`outlines`.
    confidence : float or None, default 0.95
        The level at which strain must differ from zero, or None to fade nothing.
    **colors
        Matplotlib's ``cmap``, ``vmin``, ``vmax`` or ``norm``.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The map. Its figure is not known to pyplot.
    """
    if not isinstance(grid, xr.Dataset):
        raise ValueError(f"The grid must be an xarray.Dataset, not a {type(grid).__name__}.")
    if not WIDTHS[0] <= width_mm <= WIDTHS[1]:
        raise ValueError(f"width_mm is from {WIDTHS[0]:g} to {WIDTHS[1]:g}, not {width_mm}.")
    has_strain = "max_shear" in grid
    first = next((str(name) for name in grid if grid[name].ndim > 1), "")
    variable = variable or ("max_shear" if has_strain else first)
    if variable == "tensor_std":
        require(grid, "exx_std")
        grid = grid.assign(tensor_std=_tensor_std(grid))
    shown = "east_component" if variable == "velocity" else variable
    require(grid, shown)
    units = units_of(grid[shown])
    if title is None:
        title = _motion(units) if variable == "velocity" else title_of(grid[variable])
    with single_map(grid, width_mm / 25.4, title) as ax:
        if variable == "velocity":
            table = _vectors_at_nodes(grid) if stations is None else _inside(stations, grid)
            velocities(table, confidence=confidence, units=units, ax=ax)
            add_faults(window_canvas(ax), faults)
        elif has_strain or variable.endswith("_std"):
            field(grid, variable, confidence=confidence, faults=faults, ax=ax, **colors)
            if variable in _WITH_CROSSES:
                count = round(width_mm / 5)
                principal_axes(grid, count=count, confidence=confidence, ax=ax)
            mark_stations(ax, grid, stations, largest=1.6 if variable in _WITH_CROSSES else 3)
        else:
            _contour_map(grid, variable, stations, faults=faults, ax=ax, **colors)
        scale_bar(ax=ax)
        notes = [_scatter_note(grid, variable)]
        if variable in ("velocity", "rotation", "east_component", "north_component"):
            notes.append(_frame_note(grid))
        for note in filter(None, notes):
            add_key(ax, [([], note)])
    return ax


def strain_sheet(
    grid: xr.Dataset,
    *,
    stations: pd.DataFrame | None = None,
    units: str = "mm/yr",
    title: str | None = None,
    faults: Traces = None,
) -> Figure:
    """A large map of shear with principal axes; and vectors, dilatation, rotation and errors."""
    require(grid, "max_shear", "dilatation", "rotation")
    names = ["dilatation", "rotation"]
    if "exx_std" in grid:
        grid = grid.assign(tensor_std=_tensor_std(grid))
        # The second invariant mostly repeats the shear, so it gives its place to a vertical.
        names += ["vertical_component" if "vertical_component" in grid else "second_invariant"]
        names += ["tensor_std"]
    table = _vectors_at_nodes(grid) if stations is None else _inside(stations, grid)
    few = faults if len(np.array(faults, object, ndmin=1)) <= _FEW_TRACES else None
    with lead_sheet(grid, 2 + len(names), title, _caption(grid, faults)) as (figure, axes):
        field(grid, "max_shear", confidence=0.95, faults=faults, ax=axes[0])
        principal_axes(grid, count=24, ax=axes[0])
        _add_scale_bar(axes[0], grid, "max_shear")
        for ax, name in zip(axes[2:], names, strict=True):
            field(grid, name, confidence=0.95, faults=few, ax=ax)
            if name.endswith("_std"):
                mark_stations(ax, grid, stations)
        page = grid_canvas(grid.drop_vars(grid.data_vars), axes[1])[0]
        axes[1].set(xlim=axes[0].get_xlim(), ylim=axes[0].get_ylim())
        axes[1].set_title(_motion(units))
        velocities(table, units=units, ax=axes[1])
        add_faults(page, few)
    return figure


def contour_sheet(
    grid: xr.Dataset,
    variables: str | Sequence[str],
    *,
    stations: Stations = None,
    title: str | None = None,
    faults: Traces = None,
) -> Figure:
    """Contours of each variable and, beside them, its uncertainty if the grid has it."""
    variables = [variables] if isinstance(variables, str) else list(variables)
    require(grid, *variables)
    names = [name for each in variables for name in (each, f"{each}_std") if name in grid]
    with sheet(grid, len(names), title, _scatter_note(grid, names[0])) as (figure, axes):
        for ax, name in zip(axes, names, strict=True):
            if name in variables:
                _contour_map(grid, name, stations, faults=faults, ax=ax)
            else:
                field(grid, name, faults=faults, ax=ax)
                mark_stations(ax, grid, stations)
        _add_scale_bar(axes[0], grid, names[0])
    return figure


def add_overlays(figure: Figure, layers: Sequence[Sequence[Any]]) -> None:
    """Draw each layer of shapely lines in a colour of its own, on the maps that have room."""
    for ax in figure.axes:
        is_small = isinstance(ax, Panel) and not ax.leads
        for lines, color in zip(layers, cycle(OUTLINE_COLORS)):
            if not (is_small and len(lines) > _FEW_TRACES):
                add_outlines(window_canvas(ax), lines, color)


def _contour_map(
    grid: xr.Dataset, variable: str, stations: Stations, *, ax: Axes, **options: Any
) -> None:
    """Contours with the stations, which are coloured if they have values of this variable."""
    if variable == "scalars" and isinstance(stations, pd.DataFrame) and "value" in stations:
        contours(grid, variable, stations=_inside(stations, grid), ax=ax, **options)
        if isinstance(ax, SingleMap):
            dot = Line2D([0], [0], marker="o", ms=4, mfc="white", mec="black", mew=0.35)
            add_key(ax, [([dot], "station, coloured by its value")])
    else:
        contours(grid, variable, ax=ax, **options)
        mark_stations(ax, grid, stations)


def _add_scale_bar(ax: Axes, grid: xr.Dataset, variable: str) -> None:
    values = grid_canvas(grid[[variable]].squeeze(), ax)[1][variable].to_numpy()
    scale_bar(corner=emptiest_corner(values), ax=ax)


def _motion(units: str) -> str:
    return "Velocity" if "/" in units else "Displacement"


def _scatter_note(grid: xr.Dataset, variable: str) -> str:
    """The noise of single stations, where a command has recorded it."""
    name = variable.removesuffix("_std")
    if not (scatter := grid.attrs.get(f"{name}_scatter")):
        return ""
    size = f"{scatter:.2g} {units_of(grid[name])}".strip()
    return f"Stations scatter about the smooth field by {size}, which is not in its error."


def _frame_note(grid: xr.Dataset) -> str:
    frame = grid.attrs.get("relative_to")
    return f"Motion is relative to {frame}." if frame else ""


def triangle_sheet(
    strain: xr.Dataset, stations: pd.DataFrame, triangles: np.ndarray, *, title: str | None = None
) -> Figure:
    """Displacements in mm, and the shear, dilatation and rotation of each triangle of stations."""
    if strain["second_invariant"].median() > 1000:
        strain = strain.assign({name: _in_micro(strain[name]) for name in strain})
    # Room round the network for the arrows, and below it for the keys.
    low, high = (stations[["easting", "northing"]].agg(end) for end in ("min", "max"))
    margin = (high - low).max()
    window = pd.DataFrame([low - margin * np.array([0.1, 0.2]), high + margin * 0.1])
    reach = np.hypot(stations["east"], stations["north"]) + 2.5 * stations.get("sigma_east", 0)
    with sheet(window, 4, title) as (figure, axes):
        if "crs" in strain.coords:  # it may have azimuths from true north, which the axes must know
            for ax in axes:
                canvas(strain, ax)
        velocities(stations, scale=reach.max() or None, units="mm", ax=axes[0]).set_title(
            "Displacement"
        )
        page = canvas(stations, axes[0])
        axes[0].triplot(page.x, page.y, triangles, color="0.8", linewidth=0.4)
        if len(stations) <= 50:
            style: dict = {"textcoords": "offset points", "size": 5, "parse_math": False}
            for name, x, y in zip(stations["station"], page.x, page.y, strict=True):
                axes[0].annotate(name[:16], (x, y), (2, 2), color="0.35", **style)
        for ax, name in zip(axes[1:], ("max_shear", "dilatation", "rotation"), strict=True):
            facets(strain, name, canvas(stations, ax), triangles)
        principal_axes(strain, ax=axes[1])
        for ax in axes:
            ax.set(xlim=tuple(window["easting"]), ylim=tuple(window["northing"]))
    return figure


def _caption(grid: xr.Dataset, faults: Traces) -> str:
    """What a reader must know of every panel."""
    text = "Strain at a point, with no smoothing."
    if width := grid.attrs.get("resolution"):
        text = f"Strain averaged over a Gaussian window, {length(width)} wide at half maximum."
    if "max_shear_std" in grid:
        text += " Hatched areas and grey crosses are not significant at 95%."
    if note := _frame_note(grid):
        text += f" {note}"
    return text + (" Faults are green." if faults is not None and len(faults) else "")


def _tensor_std(grid: xr.Dataset) -> xr.DataArray:
    """The expected norm of the tensor's error.

    Unlike the standard deviation of an invariant, it does not jump where the strain changes sign.
    """
    variance = grid["exx_std"] ** 2 + grid["eyy_std"] ** 2 + 2 * grid["exy_std"] ** 2
    units = grid["exx_std"].attrs.get("units", "")
    return (variance**0.5).assign_attrs(long_name="standard error of the tensor", units=units)


def _in_micro(variable: xr.DataArray) -> xr.DataArray:
    units = units_of(variable)
    if "nano" not in units:
        return variable
    return (variable / 1000).assign_attrs(variable.attrs, units=units.replace("nano", "micro"))


def mark_stations(ax: Axes, grid: xr.Dataset, stations: Stations, largest: float = 3) -> None:
    """Dots at the stations, up to so many points wide, without moving the window."""
    if stations is None:
        return
    if isinstance(stations, tuple):
        stations = pd.DataFrame(dict(zip(_usual_names(grid), stations, strict=False)))
    page = canvas(_inside(stations, grid), ax)
    size = float(np.clip(35 / np.sqrt(page.x.size), 0.6, largest))
    ax.plot(page.x, page.y, "ko", ms=size, mec="white", mew=size / 8, scalex=False, scaley=False)
    if isinstance(ax, SingleMap):
        add_key(ax, [([Line2D([0], [0], color="black", marker="o", ms=size, mew=0)], "station")])


def _inside(stations: pd.DataFrame, grid: xr.Dataset) -> pd.DataFrame:
    """The stations on the grid (all, if none is), so that far ones do not set the scale."""
    x, y = (grid[name].to_numpy() for name in coordinate_names(grid))
    east, north = (stations[name] for name in coordinate_names(stations))
    if is_geographic(grid):
        east = wrap_longitude(east, (x.min() + x.max()) / 2)
    inside = east.between(x.min(), x.max()) & north.between(y.min(), y.max())
    return stations[inside] if inside.any() else stations


def _vectors_at_nodes(grid: xr.Dataset) -> pd.DataFrame:
    require(grid, "east_component", "north_component")
    steps = {name: -(-grid.sizes[name] // 20) for name in coordinate_names(grid)}
    nodes = grid[["east_component", "north_component"]].thin(steps)
    table = nodes.rename(east_component="east", north_component="north").to_dataframe()
    names = dict(zip(coordinate_names(grid), _usual_names(grid), strict=True))
    return table.reset_index().rename(columns=names)


def _usual_names(grid: xr.Dataset) -> tuple[str, str]:
    """A table has no units to tell degrees by, so its columns need these names."""
    return ("longitude", "latitude") if is_geographic(grid) else ("easting", "northing")
