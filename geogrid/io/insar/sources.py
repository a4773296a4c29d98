"""Tell which format a path is in, and find what an option such as ``sigma=`` refers to."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._wording import listed
from ..columns import match_labels
from ..parquet import find_parts
from ..table import ColumnChoice
from . import geotiff, licsbas, mintpy, netcdf
from .points import read_points
from .product import NAMES, VECTOR, Layer, Product
from .raster import Raster, is_binary

#: Words in a name that mark one component of motion: MintPy's up.h5 and hz.h5, LiCSBAS's UD and EW,
#: and EGMS's Ortho tiles. "East" often begins the name of a place, so it counts only at the end.
_COMPONENT = re.compile(
    r"(?<![a-z])(up|ud|vert|vertical|hz|horz|horizontal|ew|east(?=\.|$)|egms_l3)(?![a-z])"
)
#: Rasters that GDAL can convert are known by their start if they are text, and otherwise by their
#: extension or by a header beside them.
_TEXT_RASTERS = (b"ncols", b"dsaa", b"<vrtdataset")
_BINARY_RASTERS = (".grd", ".img", ".bil", ".flt", ".geo", ".unw")
_HEADERS = (".hdr", ".rsc", ".vrt")


def locate(name: str | os.PathLike, beside: Path | None = None) -> tuple[Path, str | None]:
    """The file and the band in ``FILE?BAND``. A file that is not here may be `beside` the track."""
    whole = os.fspath(name)
    file, _, band = whole.rpartition("?")
    for folder in filter(None, (Path(), beside)):
        for text, chosen in ((whole, None), (file, band)):
            if text and (path := folder / Path(text).expanduser()).exists():
                return path, chosen
    raise FileNotFoundError(f"There is no file or folder {file or whole}.")


def _format(path: Path) -> str:
    """The content decides, since .h5, .nc and .grd may all be HDF5."""
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\x89HDF":
        import h5py

        try:
            with h5py.File(path) as hdf:
                if {"FILE_TYPE", "X_FIRST", "WIDTH"} & set(hdf.attrs) and not _has_axes(hdf):
                    return "MintPy"
                if "vel" in hdf and "imdates" in hdf:
                    return "LiCSBAS"
        except OSError as error:
            raise OSError(f"{path} is not a whole HDF5 file. Copy or download it again.") from error
    if start.startswith(geotiff.SIGNATURES):
        return "GeoTIFF"
    return "NetCDF" if start.startswith(netcdf.SIGNATURES) else "points"


def _has_axes(hdf: Any) -> bool:
    """NetCDF that was converted from MintPy keeps its attributes, but has its own coordinates."""
    return any(getattr(item, "is_scale", False) for item in hdf.values())


def _bands(path: Path) -> dict[str, Raster]:
    readers = {"GeoTIFF": geotiff, "NetCDF": netcdf, "MintPy": mintpy}
    if path.is_dir() or (kind := _format(path)) not in readers:
        raise ValueError(f"{path} is not a GeoTIFF, NetCDF or MintPy raster. Convert it to one.")
    return readers[kind].read_bands(path)


def _choose(path: Path, bands: dict[str, Raster], band: str | None, wanted: str) -> Raster:
    """The band with this name or number; else the only one, or the one that is called `wanted`."""
    names = list(bands)
    if band in bands:
        return bands[band]
    if band and band.isdecimal() and 1 <= int(band) <= len(names):
        return bands[names[int(band) - 1]]
    index = 0 if len(names) == 1 else match_labels(names, NAMES).get(wanted)
    if not band and index is not None:
        return bands[names[index]]
    raise ValueError(
        f"{path} holds {listed(names)}. Say which has the {wanted}, as in '{path.name}?NAME'."
    )


def open_product(
    path: Path,
    band: str | None,
    *,
    geometry: Path | None,
    columns: ColumnChoice | None,
    crs: str | None,
    given: dict[str, Any],
) -> Product:
    """Read a track. A table reads the columns that the `given` layers name."""
    if path.is_dir():
        found = licsbas.find_velocity(path) or mintpy.find_velocity(path)
        if found is None and not find_parts(path):
            raise ValueError(
                f"{path} holds neither LiCSBAS's vel.geo.tif or results/vel, nor MintPy's "
                "velocity.h5. Name the folder of one track, or the file that has its velocities."
            )
        path = found or path
    kind = "points" if path.is_dir() else _format(path)
    if kind == "points" and not licsbas.is_velocity(path):
        if geometry:
            raise ValueError("geometry= is for rasters. For points, give look= or the angles.")
        try:
            return read_points(path, columns, given | ({"value": band} if band else {}), crs)
        except ValueError:
            if path.is_dir() or not _is_other_raster(path):
                raise
        raise ValueError(
            f"{path} is a raster in a format that is not read. Convert it to GeoTIFF or NetCDF, as "
            "gdal_translate or gmt grdconvert can."
        )
    if columns is not None:
        raise ValueError(f"columns= is for tables. Choose a band as in '{path.name}?NAME'.")
    if kind == "MintPy":
        product = mintpy.read_velocity(path, band, geometry)
    elif kind == "LiCSBAS" or licsbas.is_velocity(path):
        if band not in (None, "vel"):
            raise ValueError(f"Of LiCSBAS's files only the velocity is read. Omit ?{band}.")
        product = licsbas.read_cube(path) if kind == "LiCSBAS" else licsbas.read_files(path)
    else:
        product = _of_bands(path, band, kind)
    if geometry:
        mintpy.add_geometry(product, geometry)
    word = _COMPONENT.search(f"{path.name} {band or ''}".lower())
    if word and VECTOR[0] not in product.layers:
        product.not_line_of_sight = (
            f"The {word[0]!r} in its name marks one component of motion, not a line of sight."
        )
    return product


def _is_other_raster(path: Path) -> bool:
    if not is_binary(path):
        with path.open("rb") as file:
            return file.read(20).lower().startswith(_TEXT_RASTERS)
    headers = [f"{stem}{end}" for stem in (path, path.with_suffix("")) for end in _HEADERS]
    return path.suffix.lower() in _BINARY_RASTERS or any(map(os.path.exists, headers))


def _of_bands(path: Path, band: str | None, kind: str) -> Product:
    """A raster of no known processor. Bands with well-known names are its errors and geometry."""
    bands = _bands(path)
    values = _choose(path, bands, band, "value")
    others = [name for name in bands if bands[name] is not values]
    product = Product.of_raster(path.name.split(".")[0], kind, values)
    for name, index in match_labels(others, NAMES).items():
        if name != "value":
            with product.optional(name):
                product.add(name, bands[others[index]])
    product.bands = bands
    return product


def layer(given: Any, wanted: str, product: Product, beside: Path) -> Layer:
    """An option's value as a number, an array, or the band or file that it names."""
    if not isinstance(given, str | os.PathLike):
        return np.asarray(given, dtype=float) if np.ndim(given) else float(given)
    if given in product.bands:
        return product.bands[str(given)]
    if product.noun == "points":
        if isinstance(given, str):  # the column has been read
            return product.masks[0] if wanted == "mask" else product.layers[wanted]
        raise ValueError(f"For points, give the {wanted} as a number or the name of a column.")
    path, band = locate(given, beside)
    return _choose(path, _bands(path), band, wanted)


def split_look(look: Any, beside: Path) -> dict[str, Any]:
    """The three parts of a look vector. One file may hold them as three bands."""
    if isinstance(look, str | os.PathLike):
        path = locate(look, beside)[0]
        names = list(_bands(path))
        found = match_labels(names, NAMES)
        look = [names[found[part]] for part in VECTOR] if set(VECTOR) <= set(found) else names
        look = [f"{path}?{name}" for name in look]
    if np.isscalar(look) or len(look) != 3:
        raise ValueError(
            "Give look= as east, north and up: three numbers, rasters or columns, or one raster "
            "of three bands. For MintPy's angles, give geometry=."
        )
    return dict(zip(VECTOR, look, strict=True))
