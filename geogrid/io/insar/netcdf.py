"""The grids in a NetCDF file, as GMT, GDAL and xarray write them."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._typing import Array
from ..._wording import listed
from ..positions import EASTING, GEOGRAPHIC, NORTHING
from .raster import Raster, centres, not_geocoded, short_crs

if TYPE_CHECKING:
    import xarray as xr

SIGNATURES = (b"CDF", b"\x89HDF")


def read_bands(path: Path) -> dict[str, Raster]:
    """Each variable that has two dimensions, under its name. Coordinates are pixel centres."""
    import xarray as xr

    bands = {}
    with xr.open_dataset(path, engine="netcdf4", decode_times=False) as file:
        if {"z", "x_range", "y_range", "dimension"} <= set(file):
            return {"z": _old_gmt_grid(path, file)}
        for name, variable in file.squeeze().data_vars.items():
            if variable.dtype.kind not in "biufc":
                continue
            across = [dim for dim in variable.dims if EASTING.rank(str(dim)) is not None]
            down = [dim for dim in variable.dims if NORTHING.rank(str(dim)) is not None]
            if variable.ndim == 2 and across and down and {*across, *down} <= set(file.coords):
                x, y = file[across[0]], file[down[0]]
                bands[str(name)] = Raster(
                    f"{path}?{name}",
                    variable.transpose(*down, *across).to_numpy() * 1.0,
                    axis_positions(x),
                    axis_positions(y),
                    stated_crs(file, variable, x),
                    str(variable.attrs.get("units", "")),
                )
        if bands:
            return bands
        dimensions = max((variable.ndim for variable in file.squeeze().values()), default=0)
        if dimensions > 2:
            raise ValueError(f"{path} holds a stack of maps. Fit a velocity to them, and save it.")
        if dimensions < 2:
            raise ValueError(
                f"{path} holds no grid, only {listed(map(str, file.variables)) or 'groups'}. Save "
                "a grid on axes called lon and lat, or x and y; or save points as CSV."
            )
    raise not_geocoded(path, "your processor, to axes called lon and lat, or x and y")


def _old_gmt_grid(path: Path, file: xr.Dataset) -> Raster:
    """GMT 3's layout, which MintPy's save_gmt.py writes: one list of values from the north-west."""
    columns, rows = file["dimension"].to_numpy().astype(int)
    if file["z"].size != rows * columns:
        raise ValueError(f"{path} does not hold its {columns} by {rows} values. Write it again.")
    # save_gmt.py gives the outer edges of the pixels as the range, though its node_offset is 0.
    attributes = file.attrs | file["z"].attrs
    has_edges = attributes.get("node_offset") == 1 or attributes.get("source") == "MintPy"
    axes = []
    for name, count in (("x_range", columns), ("y_range", rows)):
        low, high = axis_positions(file[name])
        nodes = np.linspace(low, high, count)
        axes.append(centres(low, (high - low) / count, count) if has_edges else nodes)
    values = file["z"].to_numpy().astype(float).reshape(rows, columns)
    units = str(file.get("z_range", file["z"]).attrs.get("units", ""))
    units = "" if units in ("z", "user_z_unit") else units  # GMT's words for no unit
    crs = stated_crs(file, file["z"], file["x_range"])
    return Raster(str(path), values, axes[0], axes[1][::-1], crs, units)


def axis_positions(axis: xr.DataArray) -> Array:
    """The coordinates of an axis, with kilometres made metres."""
    in_kilometres = str(axis.attrs.get("units", "")).lower().startswith(("km", "kilom"))
    return axis.to_numpy().astype(float) * (1000 if in_kilometres else 1)


def stated_crs(file: xr.Dataset, variable: xr.DataArray, x: xr.DataArray) -> str | None:
    """The system that a file gives for a variable, or that its eastward axis implies."""
    import pyproj

    for name in (variable.attrs.get("grid_mapping"), "spatial_ref", "crs"):
        if name in file.variables and {"crs_wkt", "spatial_ref", "grid_mapping_name"} & set(
            file[name].attrs
        ):
            return short_crs(pyproj.CRS.from_cf(file[name].attrs))
    in_degrees = re.search("^lon|longitude|degree", f"{x.name} {x.attrs.get('units')}".lower())
    return GEOGRAPHIC if in_degrees else None
