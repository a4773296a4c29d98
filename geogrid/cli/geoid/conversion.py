"""``--proj-grid``: the surface that converts heights, on longitudes and latitudes."""

import math
from pathlib import Path
from typing import Any

import pandas as pd
import pyproj
import xarray as xr

from ...geodesy.surface import Surface, wrap_longitude
from ...io.grids.proj import write_proj_grid
from ...io.positions import GEOGRAPHIC
from ...io.table import Table
from .. import console
from ..extent import Extent


def save_proj_grid(
    model: Any, grid: xr.Dataset, extent: Extent, tables: list[Table], path: Path
) -> None:
    """Write the variable that fits the control, or else the height anomaly, and say which.

    The `tables` are those of the stations and of the control, either of which may have h − H.
    """
    known = pd.concat(t.data.reindex(columns=["easting", "northing", "geoid"]) for t in tables)
    known = known.dropna()
    surface = model._fit.domain.surface
    usual = "height_anomaly" if "height_anomaly" in grid else "geoid"
    name = grid.attrs.get("converts_heights", usual)
    crs = surface.crs.to_wkt() if surface.geographic else GEOGRAPHIC
    if not surface.geographic or grid[name].shape != extent.shape:
        with console.working("Gridding for PROJ"):
            nodes = extent.arguments() if surface.geographic else _in_degrees(extent, surface.crs)
            grid = model.grid(**nodes, uncertainty=False)
    state = "tied to the control's datum" if len(known) else "gravimetric, tied to no height datum"
    write_proj_grid(grid[name], crs, f"{name} by geogrid, {state}", path)
    console.say(f"Wrote {path}: {name}, {state}")
    # PROJ looks for a bare name in its own folders.
    found = f"{'' if path.is_absolute() else './'}{path.as_posix()}"
    found = f'"{found}"' if " " in found else found
    console.say(f"  PROJ gives H from longitude, latitude and h by +proj=vgridshift +grids={found}")
    if len(known):
        _compare(grid[name], known, surface)


def _compare(grid: xr.DataArray, known: pd.DataFrame, surface: Surface) -> None:
    """Say how well the control comes back, between the nodes as PROJ interpolates."""
    longitude, latitude = known["easting"].to_numpy(), known["northing"].to_numpy()
    if not surface.geographic:
        transformer = pyproj.Transformer.from_crs(surface.crs, GEOGRAPHIC, always_xy=True)
        longitude, latitude = transformer.transform(longitude, latitude)
    north, east = grid.dims
    longitude = wrap_longitude(longitude, grid[east].mean().item())
    found = grid.interp({north: ("point", latitude), east: ("point", longitude)})
    misfits = (known["geoid"] - found.to_numpy()).abs().dropna()
    if len(misfits):
        console.say(
            f"  Interpolated at {len(misfits):,} of the {len(known):,} known heights, it is off by "
            f"{misfits.pow(2).mean() ** 0.5:.3f} m rms, and {misfits.max():.3f} m at most."
        )


def _in_degrees(extent: Extent, crs: pyproj.CRS) -> dict[str, Any]:
    """The arguments of ``grid`` for as many nodes of GNSS's system, around a region of a map."""
    transformer = pyproj.Transformer.from_crs(GEOGRAPHIC, crs, always_xy=True)
    west, east, south, north = extent.region
    west, south, east, north = transformer.transform_bounds(
        west, south, east, north, direction="INVERSE"
    )
    region = west, east + 360 * (east < west), south, north
    if not all(map(math.isfinite, region)):
        raise ValueError("--proj-grid needs a region that lies on the map. Check --crs.")
    return extent.arguments() | {"region": region, "projection": transformer.transform}
