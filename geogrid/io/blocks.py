"""Fault blocks from the forms in which users have them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from .._typing import Array, Coordinates
from .._wording import warn
from ..geodesy.blocks import Blocks, cut_by_faults, nearest_label_polygons, without_slivers
from ..geodesy.surface import Surface, is_other_map, parse_crs, wrap_longitude
from .text.documents import load_json_bytes, stated_crs

_FOR_TRACES = "If this is a map of fault traces, give it as fault_map= instead."


def read_blocks(
    given: Any, surface: Surface, coordinates: Coordinates, kept: Array | None = None
) -> Blocks:
    """Blocks from shapely geometries, GeoJSON or its path, or a label for each point.

    ``kept`` marks the labels that belong to the coordinates, if some rows were left out.
    """
    west, east, south, north = surface.region(coordinates)
    points, middle = np.column_stack(coordinates[:2]), (west + east) / 2
    if surface.geographic:
        points[:, 0] = wrap_longitude(points[:, 0], middle)
    given = _shapes_or_labels(given, surface)
    if not isinstance(given, Mapping):
        kept = np.ones(len(points), bool) if kept is None else kept
        if given.shape != kept.shape:
            raise ValueError(
                f"blocks has {given.size} labels for {kept.size} points. Give one for each; or, "
                "for folds that slice the data, give polygons such as a fitted model's blocks_."
            )
        squeeze = np.cos(np.radians((south + north) / 2)) if surface.geographic else 1.0
        return _within_globe(nearest_label_polygons(points, given[kept], squeeze), surface, middle)
    shapes = {str(name): shape for name, shape in given.items()}
    if not shapes or not all(isinstance(shape, shapely.Geometry) for shape in shapes.values()):
        raise ValueError("blocks holds no geometry. Give polygons, fault lines, GeoJSON or labels.")
    kinds = {shape.geom_type.removeprefix("Multi") for shape in shapes.values()}
    if kinds == {"Polygon"}:
        return Blocks(without_slivers(shapes, points), surface.geographic)
    if not kinds <= {"LineString", "LinearRing"}:
        raise ValueError(
            f"blocks holds {' and '.join(sorted(kinds))} geometries. Give only polygons, which are "
            f"the blocks, or only lines, which are the faults between them. {_FOR_TRACES}"
        )
    lines = [shapely.get_coordinates(line) for line in shapely.get_parts([*shapes.values()])]
    if surface.geographic:
        for line in lines:  # each in one piece, at the turn of the globe nearest to the data
            longitude = np.unwrap(line[:, 0], period=360)
            line[:, 0] = longitude + wrap_longitude(longitude.mean(), middle) - longitude.mean()
    try:
        polygons = cut_by_faults([*map(shapely.LineString, lines)], points)
    except ValueError as error:
        raise ValueError(f"{error} {_FOR_TRACES}") from None
    return _within_globe(polygons, surface, middle)


def read_area(given: Any, surface: Surface) -> Blocks:
    """The union of some polygons, in any form that blocks take, as the one block of a map."""
    shapes = _shapes_or_labels(given, surface)
    parts = list(shapes.values()) if isinstance(shapes, Mapping) else []
    if not parts or not all("Polygon" in getattr(part, "geom_type", "") for part in parts):
        raise ValueError("An area is one or more polygons: shapely's, or GeoJSON or its path.")
    return Blocks({"area": shapely.union_all(shapely.make_valid(parts))}, surface.geographic)


def _within_globe(polygons: dict[str, Any], surface: Surface, middle: float) -> Blocks:
    """Blocks from polygons that reach far beyond the data, and must not meet round the globe."""
    if surface.geographic:
        globe = shapely.box(middle - 180, -90, middle + 180, 90)
        polygons = {name: polygon & globe for name, polygon in polygons.items()}
    return Blocks(polygons, surface.geographic)


def _shapes_or_labels(given: Any, surface: Surface) -> Any:
    """A mapping of names to geometries, or an array of labels."""
    _check_crs(getattr(given, "crs", None), surface)
    if isinstance(given, str | os.PathLike):
        given = _read_json(given)
    if isinstance(given, shapely.Geometry):
        return dict(enumerate(shapely.get_parts(given)))
    given = getattr(given, "__geo_interface__", given)
    if not np.iterable(given):
        raise ValueError(f"blocks={given!r} is not polygons, fault lines, GeoJSON or labels.")
    if isinstance(given, Mapping):
        if not isinstance(given.get("type"), str):
            return given
        _check_crs(stated_crs(given), surface)
        return _geometries(given)
    if all(isinstance(item, shapely.Geometry) for item in given):
        return dict(enumerate(given))
    if all(isinstance(item, Mapping) for item in given):
        return _geometries({"features": given})
    if (missing := pd.isna(np.asarray(given))).any():
        raise ValueError(f"Station {missing.argmax()} has no label in blocks. Give each one.")
    return np.asarray(given)


def _check_crs(crs: Any, surface: Surface) -> None:
    if is_other_map(parse_crs(crs), surface.crs):
        raise ValueError(
            f"The blocks are in {crs}, and the data in {surface.crs}. Bring the blocks to the "
            "data's system, as GeoDataFrame.to_crs and ogr2ogr -t_srs do."
        )


def _read_json(path: Any) -> Any:
    content = path.encode() if str(path).lstrip().startswith("{") else Path(path).read_bytes()
    try:
        document, is_unicode = load_json_bytes(content)
    except ValueError as error:
        raise ValueError(
            f"{path} is not GeoJSON ({error}). Export the blocks as GeoJSON. {_FOR_TRACES}"
        ) from None
    if not is_unicode:
        warn(f"{path} is not in UTF-8, so the names of its blocks may be garbled.")
    return document if isinstance(document, dict) else {}


def _names(features: Sequence[Mapping[str, Any]]) -> list[str]:
    """Each feature's ``name``; or its ``id`` or else its number, if that is no other's."""
    tables = [{k.lower(): v for k, v in (f.get("properties") or {}).items()} for f in features]

    def text(*values: Any) -> str:
        return next(filter(None, (str(v).strip() for v in values if v is not None)), "")

    names = [text(table.get("name")) for table in tables]
    ids = [text(table.get("id"), f.get("id")) for table, f in zip(tables, features, strict=True)]
    for number, own in enumerate(ids):
        if not names[number]:
            name = own if own and ids.count(own) == 1 else str(number)
            while name in names:
                name += "*"
            names[number] = name
    return names


def _geometries(document: Mapping[str, Any]) -> dict[str, Any]:
    """The geometries of GeoJSON by name. Those of one name are joined."""
    shapes: dict[str, Any] = {}
    dissolved = set()
    try:
        features = document.get("features", document.get("geometries", [document]))
        for name, feature in zip(_names(features), features, strict=True):
            if (geometry := feature.get("geometry", feature)) is None:
                continue  # a row of the attribute table with nothing drawn
            shape = shapely.force_2d(shapely.geometry.shape(geometry))
            if name in shapes:
                if shape.area and shape.intersects(shapes[name]):
                    dissolved.add(name)
                shape = shapes[name].union(shape)
            shapes[name] = shape
    except (AttributeError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise ValueError(
            f"The GeoJSON has a feature that cannot be read ({error}). Each must be a polygon, or "
            "each a line."
        ) from None
    if dissolved:
        warnings.warn(
            f"Neighbouring polygons share the name {', '.join(map(repr, sorted(dissolved)))}, so "
            "they are one block. If a fault parts them, give each its own name.",
            stacklevel=2,
        )
    return shapes
