"""Figures of the parts of a fit: the slip of mapped faults, coupling, and InSAR tracks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator
from scipy.spatial import KDTree

from ..geodesy.surface import wrap_longitude
from .canvas import empty_map, grid_canvas
from .chart import coordinate_names
from .colors import add_colorbar, color_scale, units_of
from .layout import sheet
from .maps import field
from .overlays import Traces, on_page
from .sheets import Stations, mark_stations

#: How a fault is drawn if the data see it, and if not.
_STYLES: dict[bool, dict[str, Any]] = {
    False: {
        "linewidth": 0.7,
        "linestyle": (0, (2, 1.2)),
        "label": "not seen: the map's rate, or a guess",
    },
    True: {"linewidth": 1.6, "linestyle": "solid", "label": "seen by the data"},
}
#: A track is redrawn with so many nodes along its longer side.
_NODES = 500


def slip_sheet(
    grid: xr.Dataset, slip: xr.Dataset, traces: Sequence[Any], *, stations: Stations = None
) -> Figure:
    """The traces of the faults in ``fault_slip()`` by slip rate and by its error, on one scale."""
    rates, seen = slip["slip_rate"].to_numpy(), slip["seen"].to_numpy()
    # On a scale of square roots, the many slow faults differ beside the few fast ones.
    norm = PowerNorm(0.5, 0, fastest := rates[seen if seen.any() else ...].max() or 1)
    colors = ListedColormap(colormaps["plasma_r"](np.linspace(0.12, 1, 256)))  # no pale yellow
    ticks = np.array(LogLocator(subs=(1, 2, 5)).tick_values(fastest / 100, fastest))
    titles = {"slip_rate": "Slip of the mapped faults", "slip_rate_std": "Its standard deviation"}
    with sheet(grid, 2, None) as (figure, axes):
        for ax, (name, title) in zip(axes, titles.items(), strict=True):
            page, values = empty_map(grid, ax), slip[name].to_numpy()
            ax.set_title(title)
            for is_seen, style in _STYLES.items():
                rows = [row for row in np.argsort(rates) if seen[row] == is_seen]
                paths = [np.column_stack(on_page(page, traces[row])) for row in rows]
                lines = LineCollection(paths, array=values[rows], cmap=colors, norm=norm, **style)
                ax.add_collection(lines, autolim=False).set_zorder(2.4)
            extend = "max" if values.max() > fastest else "neither"
            marks = {"ticks": [0, *ticks[ticks > fastest / 100]], "format": "%g"}
            add_colorbar(ax, lines, units_of(slip[name]), extend=extend, **marks)
        mark_stations(axes[1], grid, stations)
        keys = [Line2D([], [], color="0.3", **_STYLES[each]) for each in (True, False)]
        axes[0].legend(handles=keys, loc="lower left", fontsize="x-small")
    return figure


def coupling_sheet(
    grid: xr.Dataset, table: xr.Dataset, triangles: np.ndarray, *, stations: Stations = None
) -> Figure:
    """The triangles of ``coupling()`` by coupling and by its error, hatched where not seen."""
    east, north = coordinate_names(grid)
    x, y = triangles.transpose(2, 0, 1)
    if east == "longitude":
        x = wrap_longitude(x, grid[east].mean().item())
    window = xr.Dataset()  # It holds the grid and the interface, most of which is offshore.
    for name, own in ((east, x), (north, y)):
        both = np.append(own, grid[name])
        window.coords[name] = name, np.linspace(both.min(), both.max()), grid[name].attrs
    if "crs" in grid.coords:
        window.coords["crs"] = (), 0, grid["crs"].attrs
    panels = {
        "coupling": ("Coupling; hatched where not seen", "YlOrRd", 1),
        "coupling_std": ("Its standard deviation", "Purples", 0.35),
    }
    with sheet(window, 2, None) as (figure, axes):
        for ax, (name, (title, colors, most)) in zip(axes, panels.items(), strict=True):
            corners: Any = np.stack(empty_map(window, ax).chart.place(x, y), axis=-1)
            ax.set_title(title)
            faces = PolyCollection(corners, array=table[name], cmap=colors, clim=(0, most))
            faces.set(edgecolor="face", linewidth=0.1)
            unseen = PolyCollection(
                corners[~table["seen"].to_numpy()], facecolor="none", hatch="////"
            )
            unseen.set(edgecolor="0.45", linewidth=0)
            for collection in (faces, unseen):
                ax.add_collection(collection, autolim=False)
            add_colorbar(ax, faces, "")
        mark_stations(axes[1], window, stations)
    return figure


def track_sheet(
    track: xr.Dataset, *, stations: Stations = None, title: str | None = None, faults: Traces = None
) -> Figure:
    """One of ``tracks()``: its data, their model, the residual, and the ground's motion alone."""
    model = track["motion"] + track["bias"]
    panels = {
        "observed": (track["observed"], "data, towards the satellite"),
        "model": (model, "model, with offset and ramp"),
        "residual": (track["residual"], "residual; outlying cells outlined"),
        "motion": (track["motion"], "motion of the ground alone"),
    }
    layers = {
        name: values.assign_attrs(long_name=label, units=track["observed"].attrs["units"])
        for name, (values, label) in panels.items()
    }
    grid = _as_grid(xr.Dataset(layers | {"outlier": track["outlier"]}))
    shared = color_scale("observed", track["observed"].to_numpy(), {})
    with sheet(grid, len(panels), title) as (figure, axes):
        for ax, name in zip(axes, panels, strict=True):
            colors = shared if name in ("observed", "model") else {}
            field(grid, name, faults=faults, ax=ax, **colors)
        mark_stations(axes[3], grid, stations)
        if (grid["outlier"] > 0).any():
            page, flags = grid_canvas(grid[["outlier"]].fillna(0), axes[2])
            axes[2].contour(page.x, page.y, flags["outlier"], [0.5], colors="k", linewidths=0.6)
    return figure


def _as_grid(pixels: xr.Dataset) -> xr.Dataset:
    """Each node takes the nearest pixel, and is blank if that is beyond their usual spacing."""
    east, north = coordinate_names(pixels)
    places = np.column_stack([pixels[east], pixels[north]])
    tree, step = KDTree(places), np.ptp(places, axis=0).max() / _NODES or 1.0
    gaps = tree.query(places[:: len(places) // 5000 + 1], k=[min(3, len(places))])[0]
    reach = max(0.75 * np.quantile(gaps, 0.9), step)
    x, y = (np.arange(axis.min() - reach, axis.max() + reach + step, step) for axis in places.T)
    index = tree.query(np.dstack(np.meshgrid(x, y)), distance_upper_bound=reach)[1]
    maps = {
        name: ((north, east), np.append(layer, np.nan)[index], layer.attrs)
        for name, layer in pixels.items()
    }
    coords: dict = {east: (east, x, pixels[east].attrs), north: (north, y, pixels[north].attrs)}
    if "crs" in pixels.coords:
        coords["crs"] = (), 0, pixels["crs"].attrs
    return xr.Dataset(maps, coords)
