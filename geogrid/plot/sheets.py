"""Whole figures for the command line's ``--plot``."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._wording import length
from ..geodesy.surface import wrap_longitude
from .arrows import velocities
from .canvas import canvas, grid_canvas, require
from .chart import coordinate_names, is_geographic
from .colors import units_of
from .crosses import principal_axes
from .layout import lead_sheet, sheet
from .maps import contours, facets, field
from .overlays import Traces, add_faults

Stations: TypeAlias = pd.DataFrame | tuple[np.ndarray, np.ndarray] | None

#: More traces than this would bury a small panel, so only the large one shows them.
_FEW_TRACES = 25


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
        for ax, name in zip(axes[2:], names, strict=True):
            field(grid, name, confidence=0.95, faults=few, ax=ax)
            if name.endswith("_std"):
                mark_stations(ax, grid, stations)
        page = grid_canvas(grid.drop_vars(grid.data_vars), axes[1])[0]
        axes[1].set(xlim=axes[0].get_xlim(), ylim=axes[0].get_ylim())
        axes[1].set_title("Velocity" if "/" in units else "Displacement")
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
    with sheet(grid, len(names), title) as (figure, axes):
        for ax, name in zip(axes, names, strict=True):
            (contours if name in variables else field)(grid, name, faults=faults, ax=ax)
            mark_stations(ax, grid, stations)
    return figure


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
    if frame := grid.attrs.get("relative_to"):
        text += f" Motion is relative to {frame}."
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


def mark_stations(ax: Axes, grid: xr.Dataset, stations: Stations) -> None:
    """Dots at the stations, without moving the window."""
    if stations is None:
        return
    if isinstance(stations, tuple):
        stations = pd.DataFrame(dict(zip(_usual_names(grid), stations, strict=False)))
    page = canvas(_inside(stations, grid), ax)
    size = float(np.clip(35 / np.sqrt(page.x.size), 0.6, 3))
    ax.plot(page.x, page.y, "ko", ms=size, mec="white", mew=size / 8, scalex=False, scaley=False)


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
