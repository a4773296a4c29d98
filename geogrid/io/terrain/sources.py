"""The kinds of terrain model. Rasters are only opened here, so that a window can be read."""

import os
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyproj
import xarray as xr

from ..._typing import Array
from ..._wording import listed, warn
from ...geodesy.surface import parse_crs
from ...geodesy.units import METRES
from ..columns import Column
from ..grids.nodes import axis_direction, grid_path, read_nodes
from ..insar import netcdf
from ..positions import EASTING, GEOGRAPHIC, NORTHING
from ..table import read_table
from ..text.decoding import decode, plain_characters
from ..text.files import read_file

_HEIGHT = Column("height", ["elevation", "elev", "z", "h", "topography", "dem"], any_name=True)
_UNITS = {
    r"(m|met(er|re)s?)\b.*|masl|z|1|none|unknown|": 1.0,
    r"(us.?(survey)?.?)?(ft|feet|foot).*": METRES["ft"],
    r"km|kilomet(er|re)s?": METRES["km"],
    r"cm|centimet(er|re)s?": METRES["cm"],
}
_KINDS = "Give a raster, a NetCDF or GRAVSOFT grid, or a table of the nodes of a grid."


@dataclass(frozen=True)
class Relief:
    """A terrain model as it is stored."""

    name: str
    x: Array
    y: Array
    #: The values of some rows and columns, with NaN for no data.
    read: Callable[[slice, slice], Array]
    crs: pyproj.CRS | None = None
    units: str = ""
    #: Whether nothing says that x is the eastward axis.
    any_order: bool = False

    def __post_init__(self) -> None:
        if min(np.unique(self.x).size, np.unique(self.y).size) < 3:
            raise ValueError(f"The terrain {self.name} is not a grid of 3 by 3 or more. {_KINDS}")

    @property
    def in_degrees(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    @property
    def metres(self) -> float:
        """Those in the unit of the heights."""
        for spelling, metres in _UNITS.items():
            if re.fullmatch(spelling, self.units.strip().lower()):
                return metres
        raise ValueError(f"The terrain {self.name} is in {self.units!r}. Give heights in metres.")

    def cells(self, rows: Array, columns: Array) -> Array:
        block = self.read(*(slice(index.min(), index.max() + 1) for index in (rows, columns)))
        return np.asarray(block, float)[np.ix_(rows - rows.min(), columns - columns.min())]

    def transposed(self) -> Self:
        return replace(self, x=self.y, y=self.x, read=lambda r, c: self.read(c, r).T)


@contextmanager
def open_relief(source: Any) -> Iterator[Relief]:
    """A DataArray, or a file of any kind. ``FILE?NAME`` chooses a variable or a band."""
    if isinstance(source, xr.DataArray | xr.Dataset):
        name = str(source.name or "given") if isinstance(source, xr.DataArray) else "given"
        grid = source.to_dataset(name=name) if isinstance(source, xr.DataArray) else source
        yield _of_dataset(grid, name, "")
        return
    if not isinstance(source, str | os.PathLike):
        raise ValueError("terrain must be a path, or an xarray.DataArray with its coordinates.")
    path = grid_path(os.fspath(source))
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    part = "" if Path(source).expanduser() == path else os.fspath(source).partition("?")[2]
    with ExitStack() as files:
        yield _of_netcdf(path, part, files) or _of_raster(path, part, files) or _of_text(path)


def _of_netcdf(path: Path, part: str, files: ExitStack) -> Relief | None:
    try:
        engine = "zarr" if path.is_dir() else "netcdf4"
        grid = files.enter_context(xr.open_dataset(path, engine=engine, decode_times=False))
    except (OSError, ValueError):
        return None
    if "x_range" not in grid:
        return _of_dataset(grid, path.name, part)
    old = netcdf.read_bands(path)["z"]  # GMT 3's layout
    crs = parse_crs(old.crs)
    return Relief(path.name, old.x, old.y, lambda r, c: old.values[r, c], crs, old.units)


def _of_dataset(grid: xr.Dataset, name: str, part: str) -> Relief:
    grid = grid.squeeze()
    axes = {axis_direction(grid[dim]): dim for dim in grid.indexes}
    east, north = axes.get("X"), axes.get("Y")
    maps = [str(key) for key, variable in grid.items() if set(variable.dims) == {east, north}]
    if not maps:
        raise ValueError(
            f"The terrain {name} is not a grid. It needs two axes with coordinates, called "
            "longitude and latitude, easting and northing, or x and y."
        )
    named = [key for key in maps if _HEIGHT.is_spelt(key)]
    chosen = [key for key in maps if key == part] if part else named or maps
    if len(chosen) != 1:
        raise ValueError(f"{name} holds {listed(maps)}. Name the heights, as in '{name}?NAME'.")
    heights = grid[chosen[0]].transpose(north, east)
    blank = heights.attrs.get("_FillValue", np.nan)  # if it was opened without masking

    def read(rows: slice, columns: slice) -> Array:
        values = heights[rows, columns].to_numpy()
        return np.where(values == blank, np.nan, values)

    x, y = (netcdf.axis_positions(grid[axis]) for axis in (east, north))
    crs = parse_crs(netcdf.stated_crs(grid, heights, grid[east]))
    return Relief(name, x, y, read, crs and crs.to_2d(), str(heights.attrs.get("units", "")))


def _of_raster(path: Path, part: str, files: ExitStack) -> Relief | None:
    import rasterio

    try:
        with warnings.catch_warnings(action="ignore"):
            file = files.enter_context(rasterio.open(path.resolve()))
    except rasterio.RasterioIOError:
        return None
    if file.driver == "XYZ":  # GDAL takes a table's first column as east, whatever it holds.
        return None
    nodes = read_nodes(str(path))
    bands = {str(key): n for n in range(file.count) for key in (file.descriptions[n], n + 1)}
    if part not in bands and (part or file.count != 1):
        raise ValueError(f"{path} has {file.count} bands. Name the heights, as in '{path.name}?1'.")
    band = bands.get(part, 0)

    def read(rows: slice, columns: slice) -> Array:
        try:
            window = rasterio.windows.Window.from_slices(rows, columns)
            stored = file.read(band + 1, window=window, masked=True)
        except rasterio.RasterioIOError:
            raise OSError(f"{path} is not a whole raster. Copy or download it again.") from None
        return stored.astype(float).filled(np.nan) * file.scales[band] + file.offsets[band]

    y, x = (axis.to_numpy() for axis in nodes.indexes.values())
    crs = pyproj.CRS(nodes["crs"].attrs["crs_wkt"]).to_2d() if "crs" in nodes else None
    units = file.units[band] or (file.tags() | file.tags(band + 1)).get("units", "")
    return Relief(path.name, x, y, read, crs, units)


def _of_text(path: Path) -> Relief:
    try:
        text = plain_characters(decode(read_file(path).content)[0])
    except ValueError:
        raise ValueError(f"The terrain {path} is not a grid, or is damaged. {_KINDS}") from None
    return _of_gravsoft(text, path.name) or _of_table(path)


def _of_gravsoft(text: str, name: str) -> Relief | None:
    """South, north, west, east and the two steps; then the rows from the north, 9999 in gaps."""
    lines = [line.split() for line in text[:10_000].splitlines() if line.strip()]
    try:
        south, north, west, east, *steps = map(float, text[:10_000].split()[:6])
        along, across = steps
        counts = np.array([(north - south) / along, (east - west) / across]) + 1
    except (ValueError, ZeroDivisionError):
        return None
    is_table = len({len(line) for line in lines[:5]}) == 1 and len(lines[0]) < 6
    if is_table or min(steps) <= 0 or not (counts > 1).all():
        return None
    if max(-south, north) > 90:
        raise ValueError(f"{name} seems to be a GRAVSOFT grid in UTM. Give one in degrees.")
    rows, columns = map(round, counts)
    words = text.split(maxsplit=6 + rows * columns)[6:]
    rest = words.pop().split(maxsplit=6) if len(words) > rows * columns else []
    try:
        values = np.array(words, dtype=float).reshape(rows, columns)
        if rest and not (len(rest) > 6 and abs(float(rest[0]) - south) < north - south):
            raise ValueError  # What follows can only be another grid of the same place.
    except ValueError:
        raise ValueError(
            f"{name} begins as a GRAVSOFT grid, but does not go on with its {rows:,} by "
            f"{columns:,} heights. Correct its first six numbers, or copy it again."
        ) from None
    x, y = np.linspace(west, east, columns), np.linspace(north, south, rows)
    return Relief(name, x, y, lambda r, c: values[r, c], parse_crs(GEOGRAPHIC))


def _of_table(path: Path) -> Relief:
    try:
        table = read_table(path, [EASTING, NORTHING, _HEIGHT], layouts=["easting northing height"])
    except ValueError as error:
        problem = re.split(r"\.\s+(?=[^.]*--)", str(error))[0].rstrip(".")  # without its options
        raise ValueError(
            f"{problem}. A terrain is a raster, a NetCDF or GRAVSOFT grid, or a table of two "
            "coordinates and a height; with more columns, name them in a header."
        ) from None
    for warning in table.warnings:
        warn(f"{path.name}: {warning.replace('give --columns', 'correct the header')}")
    nodes = table.data.round({"easting": 6, "northing": 6}).drop_duplicates()
    (x, column), (y, row) = (
        np.unique(nodes[axis] * METRES.get(table.units.get(axis, ""), 1), return_inverse=True)
        for axis in ("easting", "northing")
    )
    if len(nodes) < 0.2 * x.size * y.size:
        raise ValueError(
            f"The terrain {path.name} is not a grid: its points are scattered. Grid them first, "
            "as geogrid surface or gmt surface can."
        )
    if (repeated := nodes.duplicated(["easting", "northing"])).any():
        raise table.error("this node already has another height. Keep one.", repeated.idxmax())
    values = np.full((y.size, x.size), np.nan)
    values[row, column] = nodes["height"]
    is_latitude = table.labels.get("northing", "").lower().startswith("lat")
    crs = parse_crs(table.crs or (GEOGRAPHIC if is_latitude else None))
    units, any_order = table.units.get("height", ""), table.layout is not None
    return Relief(path.name, x, y, lambda r, c: values[r, c], crs, units, any_order)
