"""A subduction interface, from a mesh, a grid of depths or depth contours."""

import contextlib
import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay, KDTree, QhullError

from ..._typing import Array, Indices
from ..._wording import length, listed, warn
from ...geodesy.surface import Surface
from ...model.faults.interface import Megathrust
from ..columns import Column
from ..columns.common import EASTING, NORTHING
from ..table import read_table
from .placing import WGS84
from .sources import SUFFIXES, is_path, read_layers

#: Metres. No interface is locked below the first depth, and one that is farther than the second
#: distance from every station strains the network too little to be seen.
DEEPEST, FARTHEST = 80e3, 500e3
#: Metres: the side of the triangles that are made from a grid or from contours.
SIDE = 12e3
#: Metres. No two neighbouring contours lie farther apart, so a wider gap is outside the surface.
WIDEST_GAP = 200e3
#: No slab is known below this many kilometres, so larger numbers are metres.
LIKE_METRES = 1000
MESHES = (".msh", ".vtk", ".vtu", ".ply", ".obj", ".stl", ".off")
GRIDS = (".grd", ".nc", ".tif", ".tiff")
FORMS = (
    "Give a mesh of triangles (Gmsh, VTK), a grid of depths (NetCDF, GeoTIFF), or depth contours: "
    "GIS lines, or a table of longitude, latitude and depth."
)
DEPTH = Column("depth", ["depth km", "dep", "z", "elevation"], required=False, any_name=True)
_DEPTH = re.compile(r"depth|^(z|dep|elev|elevation|level|contour)$", re.IGNORECASE)


def read_interface(
    source: Any, surface: Surface, stations: Array, rate: float, azimuth: float
) -> Megathrust:
    """The part of an interface that may strain stations at these Cartesian positions."""
    name = Path(source).name if is_path(source) else "the interface"
    points, triangles, crs = _read(source, name)
    is_known = np.isfinite(points).all(axis=1)
    if not is_known.any() or not np.ptp(points[is_known, 2]):
        raise ValueError(f"{name} has no depths, or only one. {FORMS}")
    is_down = np.median(points[is_known, 2]) > 0
    in_metres = np.abs(points[is_known, 2]).max() > LIKE_METRES
    points[:, 2] *= (1 if is_down else -1) * (1 if in_metres else 1e3)
    notes = [
        f"The depths of {name} were read as {'metres' if in_metres else 'kilometres'}, "
        f"{'positive' if is_down else 'negative'} down."
    ]
    points[:, :2], north = _placed(points[:, :2], crs, surface, name)
    if triangles is None:
        points, triangles = _meshed(points, surface, stations, name)
    numbers = np.arange(len(triangles))
    mesh = Megathrust(surface, name, points, triangles, numbers, rate, azimuth + north, notes)
    is_near = KDTree(stations).query(mesh.middles.position)[0] < FARTHEST
    is_kept = is_near & (mesh.depth <= DEEPEST) & (mesh.area > 0)
    reach = f"above {length(DEEPEST)} depth and within {length(FARTHEST)} of a station"
    if not is_kept.any():
        raise ValueError(
            f"No part of {name} lies {reach}. Check the CRS of the data, and that longitude or "
            "easting comes first."
        )
    notes.append(f"Of its {len(triangles):,} triangles, the {is_kept.sum():,} {reach} are used.")
    used, triangles = np.unique(triangles[is_kept], return_inverse=True)
    mesh = replace(
        mesh, vertices=points[used], triangles=triangles.reshape(-1, 3), numbers=numbers[is_kept]
    )
    _check_azimuth(mesh, azimuth)
    return mesh


def _read(source: Any, name: str) -> tuple[Array, Indices | None, Any]:
    """Points with their depths as written, any triangles between them, and any stated CRS."""
    if isinstance(source, xr.DataArray):
        return _from_grid(source, name), None, None
    if not is_path(source):
        raise ValueError(f"An interface cannot be read from a {type(source).__name__}. {FORMS}")
    path = Path(source).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"The interface {path} does not exist.")
    suffix = path.suffix.lower()
    if suffix in MESHES:
        return *_from_mesh(path), None
    if suffix in (*SUFFIXES, ".zip"):
        return _from_lines(path)
    return _from_raster(path) if suffix in GRIDS else (_from_table(path), None, None)


def _from_mesh(path: Path) -> tuple[Array, Indices]:
    import meshio

    # meshio prints its complaints and exits, and its parsers raise errors of many kinds.
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            mesh = meshio.read(path, "gmsh" if path.suffix.lower() == ".msh" else None)
    except (Exception, SystemExit) as error:
        raise ValueError(f"{path.name} is damaged, or is no mesh. {FORMS}") from error
    cells = [block.data[:, :3] for block in mesh.cells if block.type.startswith("triangle")]
    quads = [block.data for block in mesh.cells if block.type.startswith("quad")]
    cells += [quad[:, half] for quad in quads for half in ([0, 1, 2], [0, 2, 3])]
    if not cells or mesh.points.shape[1] < 3 or not np.isfinite(mesh.points).all():
        raise ValueError(f"{path.name} has no triangles in three dimensions. Mesh its surface.")
    return mesh.points.astype(float), np.vstack(cells).astype(int)


def _from_raster(path: Path) -> tuple[Array, None, Any]:
    import rasterio

    try:
        with rasterio.open(path) as raster:
            if raster.count != 1:
                raise ValueError(
                    f"{path.name} has several grids. Give one, as an xarray.DataArray."
                )
            depth = raster.read(1, masked=True).astype(float).filled(np.nan)
            depth = depth * raster.scales[0] + raster.offsets[0]
            rows, columns = np.indices(depth.shape)
            x, y = np.reshape(raster.xy(rows.ravel(), columns.ravel()), (2, *depth.shape))
            return _thinned(np.stack([x, y, depth], axis=-1)), None, raster.crs or None
    except rasterio.errors.RasterioIOError as error:
        raise ValueError(f"{path.name} is damaged, or is no grid. {FORMS}") from error


def _from_grid(grid: xr.DataArray, name: str) -> Array:
    grid = grid.squeeze()
    if grid.ndim != 2 or not set(grid.dims) <= set(grid.coords):
        raise ValueError(f"The grid of {name} needs two dimensions, with their coordinates.")
    if str(grid.dims[0]).lower().startswith(("x", "lon", "east")):
        grid = grid.T
    x, y = np.meshgrid(grid[grid.dims[1]], grid[grid.dims[0]])
    return _thinned(np.stack([x, y, grid.to_numpy()], axis=-1).astype(float))


def _thinned(nodes: Array) -> Array:
    """Enough nodes of a grid. Those without a depth stay, since they mark the surface's edge."""
    step = 1 + int((nodes[..., 0].size / 2e5) ** 0.5)
    return nodes[::step, ::step].reshape(-1, 3)


def _from_lines(path: Path) -> tuple[Array, None, Any]:
    layers = [layer for layer in read_layers(path) if layer.has_lines]
    columns = [name for layer in layers for name in layer.columns]
    fields = [name for name in columns if _DEPTH.search(name)]
    if len(layers) != 1 or len(fields) != 1:
        raise ValueError(
            f"{path.name} needs one layer of lines, with one field named depth. The fields of its "
            f"lines are: {listed(columns) or 'none'}."
        )
    (layer,) = layers
    lines = [
        np.column_stack([line, np.full(len(line), feature.properties.get(fields[0]), float)])
        for feature in layer.features
        for line in feature.lines
    ]
    return np.vstack(lines), None, layer.crs


def _from_table(path: Path) -> Array:
    """Rows of a place and a depth. Those with no depth stay, since they mark the surface's edge."""
    try:
        table = read_table(path, (EASTING, NORTHING, DEPTH), layouts=["easting northing depth"])
    except ValueError as error:  # Its advice is --columns, which does not reach this file.
        raise ValueError(f"{str(error).partition('. ')[0]}. {FORMS}") from error
    if "depth" not in table.data:
        raise ValueError(f"{path.name} has no column of depths. {FORMS}")
    for warning in table.warnings:
        warn(f"{path.name}: {warning}")
    return table.data[["easting", "northing", "depth"]].to_numpy(float, copy=True)


def _placed(points: Array, crs: Any, surface: Surface, name: str) -> tuple[Array, float]:
    """Points in the data's coordinates, and the azimuth of true north in the data's axes."""
    like_degrees = bool((np.abs(points) <= (540, 90)).all())
    crs = crs if crs is not None and not like_degrees else WGS84 if like_degrees else surface.crs
    if surface.crs is None and like_degrees:
        raise ValueError(f"{name} is in degrees, and the data have no CRS. Give the data's crs.")
    if surface.crs is None:
        return points, 0.0
    if pyproj.CRS(crs).is_geographic and not like_degrees:
        raise ValueError(f"{name} is not in degrees. Give longitude before latitude.")
    moved = pyproj.Transformer.from_crs(crs, surface.crs, always_xy=True).transform(*points.T)
    if surface.curved:
        return np.transpose(moved), 0.0
    chart = pyproj.Proj(surface.crs)
    easting, northing = np.median(moved, axis=1)
    middle = chart(easting, northing, inverse=True)
    return np.transpose(moved), -chart.get_factors(*middle).meridian_convergence


def _meshed(points: Array, surface: Surface, stations: Array, name: str) -> tuple[Array, Indices]:
    """Even triangles over the part of a surface that scattered depths cover."""
    centre = surface.sites_at(stations.mean(axis=0, keepdims=True))
    origin, axes = centre.position[0], centre.axes[0]
    offset = surface.sites((*points[:, :2].T, np.zeros(len(points)))).position - origin
    reach = np.linalg.norm(stations - origin, axis=1).max() + FARTHEST + WIDEST_GAP
    is_near = np.linalg.norm(offset, axis=1) < reach
    flat, depth = offset[is_near] @ axes.T, points[is_near, 2]
    try:
        known = Delaunay(flat[:, :2])
    except (QhullError, ValueError):
        raise ValueError(f"{name} covers no area near the network. Check both CRS.") from None
    # The hull also spans the bays of the surface's edge: with long sides, or along one contour.
    corners, depths = flat[known.simplices, :2], depth[known.simplices]
    side = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    is_bay = (side > WIDEST_GAP) | (depths == np.nanmin(depth)).all(axis=1)
    is_bay |= (depths == np.nanmax(depth)).all(axis=1)
    low, high = flat[:, :2].min(axis=0), flat[:, :2].max(axis=0)
    x, y = np.meshgrid(
        *(np.arange(a + SIDE / 1e3, b, SIDE) for a, b in zip(low, high, strict=True))
    )
    up, depth = LinearNDInterpolator(known, np.column_stack([flat[:, 2], depth]))(x, y).T.reshape(
        2, -1
    )
    nodes = np.column_stack([x.T.ravel(), y.T.ravel(), np.nan_to_num(up)])
    depth[is_bay[known.find_simplex(nodes[:, :2])]] = np.nan
    first = np.arange(x.size).reshape(x.T.shape)[:-1, :-1].reshape(-1, 1)
    triangles = (first + np.array([0, 1, len(x), 1, len(x) + 1, len(x)])).reshape(-1, 3)
    vertices = np.column_stack([*surface.coordinates(origin + nodes @ axes), depth])
    return vertices, triangles[np.isfinite(depth[triangles]).all(axis=1)]


def _check_azimuth(mesh: Megathrust, given: float) -> None:
    """Refuse the commonest mistake: the motion of the upper plate in place of the sinking one's."""
    down = np.sum(mesh.area * np.exp(1j * mesh.dip_direction))
    if np.cos(np.radians(mesh.azimuth) - np.angle(down)) < -0.1:
        raise ValueError(
            f"{mesh.name} dips toward {np.angle(down, deg=True) % 360:.0f}°, so at an azimuth of "
            f"{given:g}° the plates would part. Give the direction of the sinking plate's motion "
            f"against the upper one, perhaps {(given + 180) % 360:g}°."
        )
