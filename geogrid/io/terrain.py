"""Terrain models, on the coordinates of the data."""

from typing import Any

from .._typing import Array
from ..geodesy.surface import Surface


def read_terrain(
    source: Any, surface: Surface, region: tuple[float, ...], margin: float
) -> tuple[str, Array, Array, Array]:
    """A name, the ascending and even easting and northing, and the heights (rows, columns)."""
    north, east = surface.dims
    raster = source.transpose(north, east).sortby([north, east])
    return "given", raster[east].values, raster[north].values, raster.values.astype(float)
