"""Grids with which PROJ converts heights: its GeoTIFF profile, and the older GTX."""

import struct
from pathlib import Path

import numpy as np
import xarray as xr

from ..._typing import Array
from ..atomic import write_bytes
from .writers import check_output

#: What PROJ takes for a blank node in GTX, which cannot declare it, and what a GeoTIFF declares.
_GTX_BLANK, _TIFF_BLANK = -88.8888, -32768.0


def write_proj_grid(surface: xr.DataArray, crs: str, description: str, path: Path) -> None:
    """Write h − H in metres, given on even latitudes and longitudes that ascend."""
    check_output(path, "PROJ grid")
    latitude, longitude = (surface[dim].to_numpy() for dim in surface.dims)
    height, width = (np.ptp(axis) / (axis.size - 1) for axis in (latitude, longitude))
    west, values = (longitude[0] + 180) % 360 - 180, surface.to_numpy().astype("f4")
    if path.suffix.lower() == ".gtx":
        # A true height that rounds to the mark would be taken for a blank.
        values[values == np.float32(_GTX_BLANK)] += 1e-5
        header = struct.pack(">4d2i", latitude[0], west, height, width, *values.shape)
        content = header + np.nan_to_num(values, nan=_GTX_BLANK).astype(">f4").tobytes()
    else:
        place = width, 0, west - width / 2, 0, -height, latitude[-1] + height / 2
        content = _geotiff(values[::-1], place, crs, description)
    write_bytes(content, path)


def _geotiff(values: Array, place: tuple[float, ...], crs: str, description: str) -> bytes:
    import rasterio

    rows, columns = values.shape
    profile = {"crs": crs, "transform": rasterio.Affine(*place), "nodata": _TIFF_BLANK}
    profile |= {"dtype": "float32", "compress": "deflate", "predictor": 3}
    with rasterio.MemoryFile() as memory:
        with memory.open("GTiff", columns, rows, 1, **profile) as file:
            file.update_tags(
                TYPE="VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL",
                AREA_OR_POINT="Point",
                TIFFTAG_IMAGEDESCRIPTION=description,
            )
            file.set_band_description(1, "geoid_undulation")  # PROJ's name, for any kind of height
            file.set_band_unit(1, "metre")
            file.write(np.nan_to_num(values, nan=_TIFF_BLANK), 1)
        return memory.read()
