"""Grids, tables and figures, in the format that the file's extension names."""

import asyncio
import hashlib
import io
import math
import os
import re
import shutil
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from ..atomic import check_writable, confirm, replacing, write_bytes
from .tiles import Checksums, Progress, Window, tiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXTENSIONS = {
    "grid": (".nc", ".nc4", ".grd", ".zarr", ".tif", ".tiff", ".csv"),
    "cube": (".nc", ".nc4", ".zarr"),
    "PROJ grid": (".tif", ".tiff", ".gtx"),
    "model": (".nc", ".nc4"),
    "table": (".csv", ".nc"),
    "layer": (".csv", ".nc", ".geojson", ".gpkg"),
    "velocities": (".csv", ".gmt", ".txt"),
    "crosses": (".txt", ".dat", ".gmt", ".xy"),
    "figure": (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff"),
}
EXTENSIONS["figure or animation"] = (*EXTENSIONS["figure"], ".gif")
#: Crosses along the longer side of a grid, and the length in cm that a large one gets on a page.
_CROSSES, _CROSS_LENGTH = 25, 0.3
_MONTH = (
    "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(uary|ruary|ch|il|e|y|ust|t|t?ember|ober)?"
)
# What a spreadsheet would run as a formula, or turn into a number, date, time or truth value.
_ALTERED_BY_SPREADSHEETS = re.compile(
    r"\s*[=+@'-].*|0\d+|\d{12,}|\d*[.,]\d+|\d+[.,]?\d*e[+-]?\d+|\d+([-/:.]\d+)+|\d+ ?(%|[ap]m)|"
    rf"\(\d+\)|true|false|(\d+[-/ ]?)?{_MONTH}[-/ ]?\d+|\d+[-/ ]?{_MONTH}",
    re.IGNORECASE | re.DOTALL,
)


def check_output(path: Path, kind: str) -> None:
    """Refuse a path to which a kind of output in `EXTENSIONS` cannot be written."""
    extension = path.suffix.lower()
    if kind == "cube" and extension in set(EXTENSIONS["grid"]) - set(EXTENSIONS["cube"]):
        raise ValueError(
            f"{path} cannot hold a time axis. End its name in .nc or .zarr. From .nc, "
            "gdal_translate makes a GeoTIFF of one variable, with a band for each date."
        )
    if extension not in EXTENSIONS[kind]:
        raise ValueError(
            f"Cannot tell the format of the {kind} {path} from its name. "
            f"End it in one of {', '.join(EXTENSIONS[kind])}."
        )
    check_writable(path)


def write_grid(
    grid: xr.Dataset, path: str | os.PathLike, *, progress: Progress | None = None
) -> None:
    """Write NetCDF, Zarr, GeoTIFF or CSV; or a cube on (time, y, x) as either of the first two.

    A lazy grid is computed in bounded memory.
    """
    path, is_cube = Path(path), "time" in grid.dims
    check_output(path, "cube" if is_cube else "grid")
    free = shutil.disk_usage(path.resolve().parent).free
    if grid.nbytes > free:
        raise OSError(
            f"{path} needs {grid.nbytes / 1e9:.3g} GB, and its disk has {free / 1e9:.3g} GB free. "
            f"Use {'fewer dates, ' * is_cube}a coarser spacing, a smaller region or another disk."
        )
    for name, coordinate in grid.coords.items():
        if coordinate.ndim == 2 and not any(coordinate.values.strides):  # the CRS, or a height
            grid = grid.assign_coords({name: coordinate.variable[0, 0]})
    writers = {".zarr": _zarr, ".tif": _geotiff, ".tiff": _geotiff, ".csv": _csv}
    with replacing(path) as draft:
        writers.get(path.suffix.lower(), _netcdf)(grid, draft, progress)


def write_table(table: pd.DataFrame, path: str | os.PathLike) -> None:
    """Write the columns (not the index) as CSV or NetCDF. Names stay text in a spreadsheet."""
    path = Path(path)
    check_output(path, "table")
    if path.suffix.lower() == ".nc":
        columns = table.reset_index(drop=True).rename_axis("row").to_xarray()
        numbers = list(table.select_dtypes("number"))  # A missing text comes back empty.
        with replacing(path) as draft:
            columns.to_netcdf(draft)
            confirm(xr.load_dataset(draft, engine="netcdf4")[numbers].equals(columns[numbers]))
        return
    table = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        table[name] = table[name].map(_as_text, na_action="ignore")
    text = table.to_csv(index=False)
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"), path)


def write_velocities(table: pd.DataFrame, units: str, path: Path) -> None:
    """Write merged velocities as CSV with the unit in its header, or for ``gmt psvelo -Se``."""
    check_output(path, "velocities")
    speeds = table.filter(regex="^(sigma_|misfit_)?(east|north|up)$").columns
    table = table.round(dict.fromkeys(speeds, 5))
    if path.suffix.lower() == ".csv":
        return write_table(table.rename(columns={n: f"{n} ({units})" for n in speeds}), path)
    place = ["longitude", "latitude"] if "longitude" in table else ["easting", "northing"]
    numbers = [*place, "east", "north", "sigma_east", "sigma_north", "correlation"]
    # GMT passes over a row with NaN, and draws the text after the numbers as its label.
    rows = table.reindex(columns=numbers).fillna(0)
    for name in ("station", "source"):
        rows[name] = table[name].replace(r"\s+", "_", regex=True).replace("", "-")
    lines = [f"# Values in {units}, for gmt psvelo -Se", f"# {' '.join(rows)}"]
    lines += [" ".join(map(str, row)) for row in rows.itertuples(index=False)]
    write_bytes("\n".join([*lines, ""]).encode(), path)


def write_layer(table: pd.DataFrame, shapes: Any, crs: Any, path: Path) -> None:
    """Write a table with a shape for each row as GeoJSON or GeoPackage, or else without them."""
    check_output(path, "layer")
    if path.suffix.lower() in EXTENSIONS["table"]:
        return write_table(table, path)
    import pyogrio.raw
    import shapely

    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.raw.write(
            content,
            shapely.to_wkb(shapes),
            [column.to_numpy() for _, column in table.items()],
            list(table),
            layer=path.stem,
            driver="GPKG" if path.suffix.lower() == ".gpkg" else "GeoJSON",
            geometry_type=shapes[0].geom_type,
            crs=crs and crs.to_wkt(),
        )
    write_bytes(content.getvalue(), path)


def write_crosses(grid: xr.Dataset, path: str | os.PathLike) -> float:
    """Write a thinned grid's principal strains as ``gmt velo -Sx`` reads them.

    The result is a scale that suits them, in centimetres for one nanostrain.
    """
    path = Path(path)
    check_output(path, "crosses")
    grid, rows, columns = _ascending(grid)
    height, width = (np.ptp(grid[axis].to_numpy()) for axis in (rows, columns))
    if str(grid[columns].attrs.get("units")).startswith("degree"):
        width *= math.cos(math.radians(grid[rows].mean()))
    steps = {
        axis: max(round(grid.sizes[axis] * max(height, width) / side / _CROSSES), 1)
        for axis, side in ((rows, height), (columns, width))
    }
    grid = grid.isel({a: slice(min(s, grid.sizes[a]) // 2, None, s) for a, s in steps.items()})
    table = grid[["e1", "e2"]].assign(azimuth_e2=(grid["azimuth_e1"] + 90) % 180)
    if "max_shear_std" in grid:
        table["max_shear/std"] = grid["max_shear"] / grid["max_shear_std"]
    nodes = table.to_dataframe().dropna(subset="e1").reset_index()[[columns, rows, *table]]
    units = grid["e1"].attrs["units"].replace("1e-9", "nanostrain")
    header = f"Principal strains in {units}, for gmt velo -Sx\n{' '.join(nodes)}"
    content = io.BytesIO()
    np.savetxt(content, nodes, ["%.10g"] * 2 + ["%.5g"] * len(table), header=header)
    write_bytes(content.getvalue(), path)
    largest = nodes[["e1", "e2"]].abs().max(axis=1).quantile(0.95)
    return _CROSS_LENGTH / largest if largest > 0 else 1.0


def write_figure(figure: "Figure", path: str | os.PathLike) -> None:
    """Save a Matplotlib figure."""
    path = Path(path)
    check_output(path, "figure")
    kind = path.suffix.lower().removeprefix(".")
    # The usual level takes half as long again, for a file that is an eighth smaller.
    options: dict = {"pil_kwargs": {"compress_level": 3}} if kind == "png" else {}
    content = io.BytesIO()
    figure.savefig(content, format=kind, **options)
    write_bytes(content.getvalue(), path)


def write_animation(frames: Iterable["Figure"], path: Path) -> None:
    """Save figures of one size as a GIF that loops, and pauses at its end."""
    from PIL import Image  # it comes with Matplotlib

    pictures: list[Image.Image] = []
    for figure in frames:
        figure.savefig(pixels := io.BytesIO(), format="rgba", dpi=figure.dpi)
        picture = Image.frombytes("RGBA", figure.canvas.get_width_height(), pixels.getvalue())
        pictures.append(picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE))
    first, *others = pictures
    pauses = [max(100, min(6000 // len(pictures), 700))] * len(others) + [1500]  # milliseconds
    content = io.BytesIO()
    first.save(content, "GIF", save_all=True, append_images=others, duration=pauses, loop=0)
    write_bytes(content.getvalue(), path)


def _as_text(cell: object) -> object:
    altered = isinstance(cell, str) and _ALTERED_BY_SPREADSHEETS.fullmatch(cell)
    return f"'{cell}" if altered else cell


def _netcdf(grid: xr.Dataset, path: Path, progress: Progress | None) -> None:
    """xarray writes all but the maps, which are then filled in tile by tile."""
    import netCDF4

    maps, written = _layers(grid)[0], Checksums()
    # CF allows no fill value in a coordinate. Dates keep their encoding, which has their unit.
    encoding = {name: {"_FillValue": None} for name in grid.coords if grid[name].dtype.kind != "M"}
    with netCDF4.Dataset(path, "w") as file:
        # Unlike `to_netcdf`, this does not import Dask's cluster package to look for a client.
        store = xr.backends.NetCDF4DataStore(file)
        grid.drop_vars(list(maps)).dump_to_store(store, encoding=encoding)
        if "coordinates" in file.ncattrs():
            file.delncattr("coordinates")
        for name, variable in maps.items():
            dims = tuple(map(str, variable.dims))
            stored = file.createVariable(str(name), "f8", dims, fill_value=np.nan)
            stored.setncatts(variable.attrs)
            if others := set(map(str, variable.coords)) - {*dims, "crs"}:
                stored.coordinates = " ".join(sorted(others))
        ranges = {name: np.full(2, np.nan) for name in maps}
        for window, tile in tiles(maps, progress):
            written.add(window, tile)
            for name, variable in tile.items():
                values, (low, high) = variable.to_numpy(), ranges[name]
                file[str(name)][tuple(window[str(dim)] for dim in variable.dims)] = values
                ranges[name][0] = np.fmin.reduce(values, axis=None, initial=low)
                ranges[name][1] = np.fmax.reduce(values, axis=None, initial=high)
        for name, ends in ranges.items():
            if np.isfinite(ends).all():
                file[str(name)].actual_range = ends  # GMT scales its colours by this
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        written.compare(lambda name, at: file[name][tuple(map(at.get, file[name].dimensions))])


@contextmanager
def _awaiting_zarr() -> Iterator[None]:
    """When one write fails, Zarr 3 goes on with the others, and would make the draft anew."""

    async def finish() -> None:
        while others := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.gather(*others, return_exceptions=True)

    try:
        yield
    except BaseException:
        with suppress(ImportError):  # Zarr 2 has no such tasks.
            from zarr.core.sync import sync

            sync(finish())
        raise


@_awaiting_zarr()
def _zarr(grid: xr.Dataset, path: Path, progress: Progress | None) -> None:
    """Version 2 of the format, since GDAL 3.6 cannot open version 3."""
    lazy = [name for name, variable in grid.data_vars.items() if variable.chunks]
    written = Checksums()
    grid.to_zarr(path, zarr_format=2, compute=not lazy)  # type: ignore[call-overload]
    written.add({}, _layers(grid)[0].drop_vars(lazy, errors="ignore"))
    if lazy:
        for window, tile in tiles(grid[lazy], progress):
            tile.drop_vars(list(tile.coords)).to_zarr(path, region=window, zarr_format=2)
            written.add(window, tile)
    with xr.open_zarr(path, chunks=None) as stored:
        written.compare(lambda name, at: stored[name].isel(at, missing_dims="ignore"))
    if wkt := _crs_wkt(grid):
        _tell_gdal(wkt, _layers(grid)[0], path)


def _tell_gdal(wkt: str, maps: xr.Dataset, store: Path) -> None:
    """Put the CRS in GDAL's side file, which other readers pass over.

    GDAL also has an attribute for it, but that is a mapping, which xarray cannot save to NetCDF.
    """
    first_axis = pyproj.CRS(wkt).axis_info[0].name.lower()
    rows, columns = len(maps.dims) - 1, len(maps.dims)  # counted from 1, after any time
    is_north_first = "latitude" in first_axis or "northing" in first_axis
    order = f"{rows},{columns}" if is_north_first else f"{columns},{rows}"
    root = ElementTree.Element("PAMDataset")
    for name in maps:
        array = ElementTree.SubElement(root, "Array", name=f"/{name}")
        ElementTree.SubElement(array, "SRS", dataAxisToSRSAxisMapping=order).text = wkt
    ElementTree.ElementTree(root).write(store / "pam.aux.xml", encoding="utf-8")


def _crs_wkt(grid: xr.Dataset) -> str | None:
    return grid["crs"].attrs.get("crs_wkt") if "crs" in grid.coords else None


def _layers(grid: xr.Dataset) -> tuple[xr.Dataset, str, str]:
    """The maps, perhaps by date, and the dimensions of their rows and columns."""
    count = 3 if "time" in grid.dims else 2
    maps = [name for name, variable in grid.data_vars.items() if variable.ndim == count]
    if not maps:
        raise ValueError("A grid needs a variable with two dimensions.")
    dims = grid[maps[0]].dims
    return grid[[name for name in maps if grid[name].dims == dims]], str(dims[-2]), str(dims[-1])


def _ascending(grid: xr.Dataset) -> tuple[xr.Dataset, str, str]:
    """As `_layers`, with rows that run north and columns that run east."""
    grid, rows, columns = _layers(grid)
    falling = [axis for axis in (rows, columns) if grid[axis][0] > grid[axis][-1]]
    return grid.isel(dict.fromkeys(falling, slice(None, None, -1))), rows, columns


def _geotiff(grid: xr.Dataset, path: Path, progress: Progress | None) -> None:
    import rasterio
    import rasterio.windows

    grid, rows, columns = _ascending(grid)
    northing, easting = grid[rows].to_numpy(), grid[columns].to_numpy()
    if min(northing.size, easting.size) < 2:
        raise ValueError("A GeoTIFF needs at least two rows and two columns. Use a finer spacing.")
    height, width = (np.ptp(axis) / (axis.size - 1) for axis in (northing, easting))
    for axis, step in ((northing, height), (easting, width)):
        if abs(axis - axis[0] - step * np.arange(axis.size)).max() > 0.1 * step:
            raise ValueError("A GeoTIFF needs evenly spaced nodes. Write a .nc file instead.")
    # Each node is the centre of a pixel, and the first row is the northernmost.
    west, north = easting[0] - width / 2, northing[-1] + height / 2
    if str(grid[columns].attrs.get("units")).startswith("degree") and easting[0] >= 180:
        west -= 360  # GDAL looks for 118° W at −118
    profile: dict[str, Any] = {
        "driver": "GTiff",
        "height": northing.size,
        "width": easting.size,
        "count": len(grid.data_vars),
        "dtype": "float64",
        "nodata": math.nan,
        # With no CRS at all, GDAL would not record that the nodes are pixels.
        "crs": _crs_wkt(grid) or 'LOCAL_CS["plane",UNIT["metre",1]]',
        "transform": rasterio.Affine(width, 0, west, 0, -height, north),
        "interleave": "band",
        # A tile is stored whole however little of it the grid fills, so small grids get strips.
        "tiled": easting.size > 1024,
        "blockxsize": 256,
        "blockysize": 256 if northing.size > 1024 else 16,
    }

    def place(window: Window) -> rasterio.windows.Window:
        flipped = (northing.size - window[rows].stop, northing.size - window[rows].start)
        return rasterio.windows.Window.from_slices(flipped, window[columns])

    bands, written = {str(name): band for band, name in enumerate(grid, 1)}, Checksums()
    with rasterio.Env(GDAL_CACHEMAX=128 * 2**20), rasterio.open(path, "w", **profile) as file:
        file.update_tags(**{str(key): str(value) for key, value in grid.attrs.items()})
        # GMT takes the registration from this tag.
        file.update_tags(AREA_OR_POINT="Area" if grid.attrs.get("node_offset") else "Point")
        for name, band in bands.items():
            file.set_band_description(band, name)
            file.set_band_unit(band, grid[name].attrs.get("units", ""))
            file.update_tags(band, long_name=grid[name].attrs.get("long_name", name))
        for window, tile in tiles(grid, progress):
            written.add(window, tile)
            for name, band in bands.items():
                file.write(tile[name].to_numpy()[::-1].astype(float), band, window=place(window))
    with rasterio.Env(GDAL_CACHEMAX=128 * 2**20), rasterio.open(path) as file:
        confirm(file.descriptions == tuple(bands))
        written.compare(lambda name, at: file.read(bands[name], window=place(at))[::-1])


def _csv(grid: xr.Dataset, path: Path, progress: Progress | None) -> None:
    """One row for each node that has a value."""
    grid, rows, columns = _ascending(grid)
    names = [columns, rows, *map(str, grid.data_vars)]
    row_format = ",".join(["%.12g"] * 2 + ["%.9g"] * len(grid.data_vars)) + "\n"
    header = (",".join(names) + "\n").encode()
    written = hashlib.sha256(header)
    with path.open("wb") as file:
        file.write(header)
        for _, tile in tiles(grid, progress):
            easting, layers = tile[columns].to_numpy(), [tile[n].to_numpy() for n in names[2:]]
            for index, northing in enumerate(tile[rows].to_numpy()):
                values = [layer[index] for layer in layers]
                block = np.column_stack([easting, np.full(easting.size, northing), *values])
                block = block[~np.isnan(block[:, 2:]).all(axis=1)]
                text = "".join(row_format % tuple(row) for row in block.tolist())
                content = text.replace("nan", "").encode()
                file.write(content)
                written.update(content)
    with path.open("rb") as stored:
        confirm(hashlib.file_digest(stored, "sha256").digest() == written.digest())
