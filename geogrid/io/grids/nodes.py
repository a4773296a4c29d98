"""The nodes of another program's grid, without its values."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

#: The usual names of the eastward and the northward axis.
_NAMES = (("longitude", "latitude"), ("easting", "northing"), ("lon", "lat"), ("x", "y"))
_UNITS = {"degrees_east": "X", "degree_east": "X", "degrees_north": "Y", "degree_north": "Y"}
_STANDARD_NAMES = {"projection_x_coordinate": "X", "projection_y_coordinate": "Y"}


def grid_path(name: str) -> Path:
    """The file of a grid, which may be named with a variable as in GMT: ``strain.nc?exx``."""
    path = Path(name).expanduser()
    return path if path.exists() else Path(name.partition("?")[0]).expanduser()


def read_nodes(name: str) -> xr.Dataset:
    """The northward and the eastward axis of a grid, in that order, its registration and its CRS.

    It may be NetCDF, Zarr, or a GeoTIFF or any other raster that GDAL reads.
    """
    path = grid_path(name)
    if not path.exists():
        raise FileNotFoundError(f"There is no grid {path}.")
    nodes = _from_xarray(path)
    nodes = _from_raster(path) if nodes is None else nodes
    for axis in nodes.indexes.values():
        steps = np.diff(axis)
        if not steps.size or not (np.all(steps > 0) or np.all(steps < 0)):
            raise ValueError(f"{path}: {axis.name} needs two nodes or more, in order.")
    return nodes


def _from_xarray(path: Path) -> xr.Dataset | None:
    try:
        engine = "zarr" if path.is_dir() else "netcdf4"
        grid = xr.open_dataset(path, engine=engine, decode_times=False, decode_timedelta=False)
    except (OSError, ValueError):
        return None
    with grid:
        if {"x_range", "y_range", "dimension", "z"} <= set(grid):
            return _from_ranges(grid)
        axes = {axis_direction(grid[dim]): grid[dim] for dim in grid.indexes}
        if not {"X", "Y"} <= axes.keys():
            return None
        east, north = axes["X"], axes["Y"]
        names = str(east.name), str(north.name)
        names = names if tuple(map(str.lower, names)) in _NAMES else ("x", "y")
        coords = {
            name: (name, axis.to_numpy(), axis.attrs)
            for name, axis in ((names[1], north), (names[0], east))
        }
        stated = (
            variable.attrs.get("crs_wkt") or variable.attrs.get("spatial_ref")
            for variable in grid.variables.values()
        )
        return _nodes(coords, grid.attrs.get("node_offset") == 1, next(filter(None, stated), None))


def _from_ranges(grid: xr.Dataset) -> xr.Dataset:
    """GMT's older NetCDF layout stores the edges and the counts, and no axes."""
    is_pixel, coords = grid["z"].attrs.get("node_offset") == 1, {}
    for name, count in zip("yx", grid["dimension"].to_numpy()[::-1], strict=True):
        low, high = grid[f"{name}_range"].to_numpy()
        edges = np.linspace(low, high, int(count) + is_pixel)
        coords[name] = (edges[1:] + edges[:-1]) / 2 if is_pixel else edges
    return _nodes(coords, is_pixel, None)


def axis_direction(axis: xr.DataArray) -> str | None:
    """X for an eastward axis and Y for a northward one, by its name or its attributes."""
    for east, north in _NAMES:
        if (name := str(axis.name).lower()) in (east, north):
            return "X" if name == east else "Y"
    units, standard_name = (str(axis.attrs.get(key)) for key in ("units", "standard_name"))
    return _UNITS.get(units) or _STANDARD_NAMES.get(standard_name) or axis.attrs.get("axis")


def _from_raster(path: Path) -> xr.Dataset:
    import rasterio

    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path.resolve()) as file:
            place, crs, shape = file.transform, file.crs, file.shape
            is_pixel = file.tags().get("AREA_OR_POINT") != "Point"
    except rasterio.RasterioIOError:
        raise ValueError(f"{path} is not a NetCDF, GMT, Zarr or GeoTIFF grid.") from None
    if place.is_identity or place.b or place.d:
        raise ValueError(
            f"{path} does not give its nodes along east and north. If it is turned, or in a "
            "radar's coordinates, make a plain grid of it with gdalwarp."
        )
    rows, columns = (np.arange(size) + 0.5 for size in shape)
    east, north = (
        ("longitude", "latitude") if crs and crs.is_geographic else ("easting", "northing")
    )
    is_on_earth = crs and (crs.is_geographic or crs.is_projected)
    coords = {north: place.f + place.e * rows, east: place.c + place.a * columns}
    return _nodes(coords, is_pixel, crs.to_wkt() if is_on_earth else None)


def _nodes(coords: dict[str, Any], is_pixel: bool, wkt: str | None) -> xr.Dataset:
    crs = {"crs": ((), 0, {"crs_wkt": wkt})} if wkt else {}
    return xr.Dataset(coords=coords | crs, attrs={"node_offset": int(is_pixel)})
