"""Fault blocks in the forms that users give, their slip constraints, and their slip."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy.linalg import null_space

from .._typing import Array, Channels, Coordinates
from ..geodesy.blocks import Blocks, Boundary, cut_by_faults, nearest_label_polygons
from ..geodesy.surface import Sites, Surface, wrap_longitude
from ..model.data import Data, Functional
from ..model.trend import BlockTrend
from ..solvers.factor import Design


def read_blocks(given: Any, surface: Surface, coordinates: Coordinates) -> Blocks:
    """Blocks from shapely geometries, GeoJSON or its path, or a label for each point."""
    west, east, south, north = surface.region(coordinates)
    points = np.column_stack(coordinates[:2])
    if surface.geographic:
        points[:, 0] = wrap_longitude(points[:, 0], (west + east) / 2)
    if isinstance(given, str | os.PathLike):
        given = _read_json(given)
    if not isinstance(given, shapely.Geometry):
        given = getattr(given, "__geo_interface__", given)
    if isinstance(given, Mapping) and isinstance(given.get("type"), str):
        given = _geometries(given)
    elif isinstance(given, shapely.Geometry):
        given = dict(enumerate(shapely.get_parts(given)))
    elif not isinstance(given, Mapping) and all(isinstance(g, shapely.Geometry) for g in given):
        given = dict(enumerate(given))
    if not isinstance(given, Mapping):
        labels = np.asarray(given)
        if labels.shape != (len(points),):
            raise ValueError(
                f"blocks has {labels.size} labels for {len(points)} points. Give one for each; or, "
                "for folds that slice the data, give polygons such as a fitted model's blocks_."
            )
        squeeze = np.cos(np.radians((south + north) / 2)) if surface.geographic else 1.0
        return Blocks(nearest_label_polygons(points, labels, squeeze), surface.geographic)
    shapes = {str(name): shape for name, shape in given.items()}
    if not shapes or not all(isinstance(shape, shapely.Geometry) for shape in shapes.values()):
        raise ValueError("blocks holds no geometry. Give polygons, fault lines, GeoJSON or labels.")
    if all("Line" in shape.geom_type for shape in shapes.values()):
        lines = list(shapes.values())
        if surface.geographic:
            middle = (west + east) / 2
            lines = [
                shapely.transform(
                    line, lambda p: np.column_stack([wrap_longitude(p[:, 0], middle), p[:, 1]])
                )
                for line in lines
            ]
        shapes = cut_by_faults(lines, points)
    return Blocks(shapes, surface.geographic)


def _read_json(path: Any) -> Any:
    content = path.encode() if str(path).lstrip().startswith("{") else Path(path).read_bytes()
    try:
        try:
            document = json.loads(content)
        except UnicodeDecodeError:  # a legacy code page, which can affect only the names
            document = json.loads(content.decode("cp1252", "replace"))
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{path} is not GeoJSON ({error}). Export the blocks as GeoJSON."
        ) from None
    return document if isinstance(document, dict) else {}


def _geometries(document: Mapping[str, Any]) -> dict[str, Any]:
    """The geometries of GeoJSON by their ``name`` or ``id``. Those of one name are joined."""
    shapes: dict[str, Any] = {}
    try:
        features = document.get("features", document.get("geometries", [document]))
        for number, feature in enumerate(features):
            properties = {k.lower(): v for k, v in (feature.get("properties") or {}).items()}
            names = (properties.get("name"), properties.get("id"), feature.get("id"), number)
            name = str(next(name for name in names if name is not None))
            shape = shapely.force_2d(shapely.geometry.shape(feature.get("geometry", feature)))
            shapes[name] = shapes[name].union(shape) if name in shapes else shape
    except (AttributeError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise ValueError(
            f"The GeoJSON has a feature that cannot be read ({error}). Each must be a polygon, or "
            "each a line."
        ) from None
    return shapes


def across(
    boundary: Boundary, shares: Array, surface: Surface
) -> tuple[Coordinates, Array, tuple[Sites, Sites]]:
    """Points along a boundary, its (east, north) direction there, and their left and right sites."""
    places = [
        tuple(
            shapely.get_coordinates(
                shapely.line_interpolate_point(boundary.line, share.clip(0, 1), normalized=True)
            ).T
        )
        for share in (shares, shares - 1e-4, shares + 1e-4)
    ]
    here, behind, ahead = (
        surface.sites((*p, np.full(len(shares), surface.centre[2]))) for p in places
    )
    strike = np.einsum("nck,nk->cn", here.axes[:, :2], ahead.position - behind.position)
    sides = here.in_block(boundary.left), here.in_block(boundary.right)
    return places[0], strike / np.hypot(*strike), sides


def difference(left: Sites, right: Sites, components: Channels, rows: Array) -> Functional:
    """Weighted sums, (r, c, n), of the components on the left minus those on the right."""
    return Functional(Sites.join([left, right]), components, np.stack([rows, -rows], axis=2))


def constrained(
    trend: BlockTrend,
    directions: Any,
    names: list[str],
    boundaries: list[Boundary],
    surface: Surface,
    components: Channels,
) -> BlockTrend:
    """The trend whose blocks slip only in the given directions, at both ends of each boundary."""
    constraints = []
    for pair, direction in directions.items() if isinstance(directions, dict) else directions:
        shared = [b for b in boundaries if {names[b.left], names[b.right]} == set(map(str, pair))]
        if not shared or "east" not in components:
            known = sorted({(names[b.left], names[b.right]) for b in boundaries})
            raise ValueError(
                f"slip_directions names {pair}. It needs vector data, and one of the pairs {known}."
            )
        azimuth, *plunge = np.radians(np.atleast_1d(direction))
        forbidden = [[np.cos(azimuth), -np.sin(azimuth), 0]]
        if plunge and "up" in components:
            dip = np.sin(plunge[0])
            forbidden.append([dip * np.sin(azimuth), dip * np.cos(azimuth), np.cos(plunge[0])])
        rows = np.array(forbidden)[:, : len(components), None] * np.ones(2)
        for boundary in shared:
            slip = difference(*across(boundary, np.arange(2.0), surface)[2], components, rows)
            constraints.append(slip.read(trend.basis(slip.sites, components)))
    if not constraints:
        return trend
    return BlockTrend(trend.trend, trend.count, null_space(np.vstack(constraints), 1e-9))


def weak_blocks(data: Data, trend: BlockTrend) -> list[int]:
    """The blocks whose trend the data would not fix even if those of all others were known."""
    design = Design(data.design(trend))
    biases = sum(one.bias.shape[-1] for one in data.sets if one.bias is not None)
    unseen = design.unseen[: len(design.unseen) - biases]
    unseen = unseen if trend.allowed is None else trend.allowed @ unseen
    if not unseen.size:
        return []
    # A block is weak if some unseen motion, of unit size, lies wholly within it.
    shares = np.linalg.norm(unseen.reshape(trend.count, -1, unseen.shape[1]), 2, axis=(1, 2))
    return np.flatnonzero(shares > 1 - 1e-9).tolist()
