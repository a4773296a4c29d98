"""Whole figures for the command line's ``--plot``, as wide as a journal's page.

They are made without pyplot, so they need no display and leave no global state.
"""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from string import ascii_lowercase
from typing import TypeAlias

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .arrows import velocities
from .canvas import canvas, coordinate_names, require
from .colors import units_of
from .crosses import principal_axes
from .maps import contours, facets, field, strain

_WIDTH = 7.5  # inches
_STYLE: dict = {
    "font.size": 7.5,
    "axes.titlesize": 8,
    "axes.linewidth": 0.5,
    "xtick.labelsize": 6.5,
    "ytick.labelsize": 6.5,
}

Stations: TypeAlias = pd.DataFrame | tuple[np.ndarray, np.ndarray] | None


def strain_sheet(
    grid: xr.Dataset,
    *,
    stations: pd.DataFrame | None = None,
    units: str = "mm/yr",
    title: str | None = None,
) -> Figure:
    """The stations' vectors, shear with principal axes, dilatation, rotation and uncertainty."""
    require(grid, "max_shear", "dilatation", "rotation")
    names = ["dilatation", "rotation"]
    if "exx_std" in grid:
        grid = grid.assign(tensor_std=_tensor_std(grid))
        names += ["second_invariant", "tensor_std"]
    with sheet(grid, 2 + len(names), title) as (figure, axes):
        strain(grid, ax=axes[1])
        for ax, name in zip(axes[2:], names, strict=True):
            field(grid, name, confidence=0.95, ax=ax)
            if name.endswith("_std"):
                _mark(ax, grid, stations)
        table = _vectors_at_nodes(grid) if stations is None else _inside(stations, grid)
        velocities(table, units=units, ax=axes[0])
        axes[0].set_title("Velocity" if "/" in units else "Displacement")
        # The same window as the other panels, which also finds the stations across 180°.
        shift = 0.0
        if "longitude" in grid.dims:
            shift = 360 * round((np.mean(axes[0].get_xlim()) - np.mean(axes[1].get_xlim())) / 360)
        axes[0].set(xlim=np.add(axes[1].get_xlim(), shift), ylim=axes[1].get_ylim())
        axes[0].set_aspect(axes[1].get_aspect())
    return figure


def contour_sheet(
    grid: xr.Dataset,
    variables: str | Sequence[str],
    *,
    stations: Stations = None,
    title: str | None = None,
) -> Figure:
    """Contours of each variable and, beside them, its uncertainty if the grid has it."""
    variables = [variables] if isinstance(variables, str) else list(variables)
    require(grid, *variables)
    names = [name for each in variables for name in (each, f"{each}_std") if name in grid]
    with sheet(grid, len(names), title) as (figure, axes):
        for ax, name in zip(axes, names, strict=True):
            (contours if name in variables else field)(grid, name, ax=ax)
            _mark(ax, grid, stations)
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


@contextmanager
def sheet(
    source: xr.Dataset | pd.DataFrame, panels: int, title: str | None
) -> Iterator[tuple[Figure, list[Axes]]]:
    """A figure of lettered panels, shaped to suit maps of ``source``."""
    with mpl.rc_context(_STYLE):
        page = canvas(source, Figure().add_subplot())
        shape = np.clip(np.ptp(page.y) * page.stretch / (np.ptp(page.x) or 1), 0.2, 1.6)
        columns = 1 if shape < 0.4 else 3 if shape > 1.4 and panels % 3 == 0 else 2
        columns = min(columns, panels)
        rows = -(-panels // columns)
        # Margins in inches. Automatic layouts clip the labels of maps that have a fixed aspect.
        left, bottom = (0.75, 0.4) if page.ax.get_xlabel() else (0.48, 0.25)
        right, top, banner = 0.8, 0.32, 0.25 if title else 0.0
        cell = _WIDTH / columns if panels > 1 or shape < 0.6 else 0.65 * _WIDTH
        wide = cell - left - right
        pitch = wide * shape + bottom + top
        size = np.array([columns * cell, rows * pitch + banner])
        figure = Figure(tuple(size), dpi=300)
        axes = []
        for index in range(panels):
            row, column = divmod(index, columns)
            box = [column * cell + left, (rows - 1 - row) * pitch + bottom, wide, wide * shape]
            axes.append(figure.add_axes(tuple(box / np.tile(size, 2))))
        yield figure, axes
        for ax, letter in zip(axes, ascii_lowercase, strict=False):
            heading = ax.get_title() if panels == 1 else f"({letter}) {ax.get_title()}"
            ax.set_title("")
            ax.set_title(textwrap.fill(heading, int(18 * (wide + 0.4))), loc="left")
            ax.tick_params(labelsize=_STYLE["xtick.labelsize"], width=0.5, length=2.5)
        for bar in (child for ax in axes for child in ax.child_axes):
            bar.tick_params(labelsize=_STYLE["xtick.labelsize"], width=0.5, length=2.5)
        if title:
            figure.suptitle(title, y=1 - 0.08 / size[1], fontsize=9, parse_math=False, wrap=True)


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


def _mark(ax: Axes, grid: xr.Dataset, stations: Stations) -> None:
    """Dots at the stations, without moving the window."""
    if stations is None:
        return
    if isinstance(stations, tuple):
        stations = pd.DataFrame(dict(zip(coordinate_names(grid), stations, strict=False)))
    page = canvas(_inside(stations, grid), ax)
    size = float(np.clip(35 / np.sqrt(page.x.size), 0.6, 3))
    ax.plot(page.x, page.y, "ko", ms=size, mec="white", mew=size / 8, scalex=False, scaley=False)


def _inside(stations: pd.DataFrame, grid: xr.Dataset) -> pd.DataFrame:
    """The stations on the grid (all, if none is), so that far ones do not set the scale."""
    east, north = coordinate_names(grid)
    require(stations, east, north)
    x, y = grid[east].to_numpy(), grid[north].to_numpy()
    offset = stations[east] - x.min()
    if east == "longitude":
        offset %= 360
    inside = offset.between(0, np.ptp(x)) & stations[north].between(y.min(), y.max())
    return stations[inside] if inside.any() else stations


def _vectors_at_nodes(grid: xr.Dataset) -> pd.DataFrame:
    require(grid, "east_component", "north_component")
    steps = {name: -(-grid.sizes[name] // 20) for name in coordinate_names(grid)}
    nodes = grid[["east_component", "north_component"]].thin(steps)
    return nodes.rename(east_component="east", north_component="north").to_dataframe().reset_index()
