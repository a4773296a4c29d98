"""Fault blocks from the forms in which users have them."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from .._typing import Coordinates
from ..geodesy.blocks import Blocks, cut_by_faults, nearest_label_polygons
from ..geodesy.surface import Surface, is_other_map, parse_crs, wrap_longitude


def read_blocks(given: Any, surface: Surface, coordinates: Coordinates) -> Blocks:
    """Blocks from shapely geometries, GeoJSON or its path, or a label for each point."""
    west, east, south, north = surface.region(coordinates)
    points = np.column_stack(coordinates[:2])
    if surface.geographic:
        points[:, 0] = wrap_longitude(points[:, 0], (west + east) / 2)
    if is_other_map(parse_crs(getattr(given, "crs", None)), surface.crs):
        raise ValueError(
            f"The blocks are in {given.crs}, and the data in {surface.crs}. Bring the blocks to "
            "the data's system, as GeoDataFrame.to_crs does."
        )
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
