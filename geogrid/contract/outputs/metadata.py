"""The CF attributes of an output, and its record of how it was made."""

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ... import __version__
from ..._typing import Array
from ...geodesy.surface import Surface

#: The version of the layout of stored grids.
FORMAT = 1


def coordinate_attributes(surface: Surface) -> tuple[dict[str, Any], dict[str, Any]]:
    """The attributes of the northing and of the easting."""
    if surface.geographic:
        return (
            {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"},
            {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"},
        )
    units = "m" if surface.unit == 1 else f"{surface.unit!r} m"
    return (
        {"standard_name": "projection_y_coordinate", "long_name": "northing", "units": units},
        {"standard_name": "projection_x_coordinate", "long_name": "easting", "units": units},
    )


def point_coordinates(surface: Surface, dims: Any, easting: Array, northing: Array) -> dict:
    """The coordinates of a dataset of scattered points."""
    axes = zip(surface.dims, (northing, easting), coordinate_attributes(surface), strict=True)
    return {name: (dims, values, attributes) for name, values, attributes in axes}


def axis_variable(dim: str, values: Array, attributes: dict, axis: str, pixel: bool) -> xr.Variable:
    """A grid's axis. GMT takes the registration from ``actual_range``."""
    attributes = attributes | {"axis": axis}
    # GDAL brings longitudes beyond 180° round to the western hemisphere, unless a range is stated.
    is_western = attributes.get("units") == "degrees_east" and values[0] > 180
    if not (pixel or is_western):
        attributes["actual_range"] = np.array([values[0], values[-1]])
    return xr.Variable(dim, values, attributes, {"_FillValue": None})


def state_ranges(dataset: xr.Dataset) -> None:
    """Give each variable its ``actual_range``, by which GMT scales its colours."""
    for variable in dataset.data_vars.values():
        ends = np.array([way.reduce(variable.values, axis=None) for way in (np.fmin, np.fmax)])
        if np.isfinite(ends).all():
            variable.attrs["actual_range"] = ends


def everywhere(dataset: xr.Dataset, value: Any, attributes: dict | None = None) -> xr.Variable:
    """A constant at every node, in no memory. Verde's functions refuse a scalar coordinate."""
    first = next(iter(dataset.data_vars.values()))
    values = np.broadcast_to(value, first.shape)
    return xr.Variable(first.dims, values, attributes, {"_FillValue": None})


def attach_crs(dataset: xr.Dataset, surface: Surface) -> xr.Dataset:
    if surface.crs is None:
        return dataset
    for variable in dataset.data_vars.values():
        variable.attrs["grid_mapping"] = "crs"
        variable.encoding["coordinates"] = None
    with warnings.catch_warnings(action="ignore"):  # what CF's names cannot hold is in crs_wkt
        mapping = surface.crs.to_cf()
    if "azimuth_of_central_line" in mapping:  # CF checkers ask for it under this name too
        mapping["azimuth"] = mapping["azimuth_of_central_line"]
    return dataset.assign_coords(
        crs=everywhere(dataset, np.int8(0), mapping | {"long_name": "CRS"})
    )


def stacked(grids: Sequence[xr.Dataset], times: Array, since: Array) -> xr.Dataset:
    """Grids on the same nodes as a cube. ``since`` is one date, one for each grid, or none."""
    cube = xr.concat(grids, "time", "all", "minimal", "override", join="override")
    day = np.datetime_as_string(times.min(), "D")
    encoding = {"units": f"days since {day}", "dtype": "float64", "_FillValue": None}
    described = {"standard_name": "time", "long_name": "time", "axis": "T"}
    cube.coords["time"] = xr.Variable("time", times, described, encoding)
    if since.size:
        start = np.broadcast_to(since, times.shape)
        cube.coords["since"] = xr.Variable("time", start, {"long_name": "start date"}, encoding)
    if not cube.chunks:
        state_ranges(cube)
    return cube


def _plain(value: Any) -> Any:
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    return value.to_string() if hasattr(value, "to_wkt") else str(value)


def provenance(method: str, parameters: Mapping[str, Any], solver: str) -> dict[str, Any]:
    """Global attributes. ``parameters`` holds the constructor's arguments as fitted, in JSON."""
    numbers = {
        f"fitted_{name}": float(value)
        for name, value in parameters.items()
        if isinstance(value, float | np.floating)
    }
    return {
        "Conventions": "CF-1.8",
        "title": f"{method} estimate",
        "history": f"Made by geogrid {__version__}",
        "geogrid_format": np.int32(FORMAT),
        "method": method,
        "solver": solver,
        "parameters": json.dumps(dict(parameters), default=_plain),
    } | numbers


def renamed(dataset: xr.Dataset, old: list, data_names: Any) -> xr.Dataset:
    """Give the components, and their standard deviations, the user's ``data_names``."""
    if data_names is None:
        return dataset
    new = [data_names] if isinstance(data_names, str) else list(data_names)
    if len(new) != len(old):
        raise ValueError(f"data_names has {len(new)} names for {len(old)} components.")
    names = dict(zip(old, new, strict=True))
    for before, after in list(names.items()):
        if f"{before}_std" in dataset:
            names[f"{before}_std"] = dataset[before].attrs["ancillary_variables"] = f"{after}_std"
    return dataset.rename(names)
