"""Points in GeoJSON."""

import json
import re
from typing import Any

from ..text import limits
from ..text.documents import load_json, stated_crs
from .points import from_points
from .source import Source


def recognises(text: str) -> bool:
    """Whether the text starts as a JSON object or array does."""
    return bool(re.match(r'[\s\0]*+(\{[\s\0]*+"|\[[\s\0]*+[\[{])', text))


def read(text: str) -> Source:
    """The features of a collection, with the ``crs`` member that older files have."""
    try:
        document = load_json(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: the JSON is damaged ({error.msg}).") from None
    features = _member(document, "features")
    if not isinstance(features, list):
        raise ValueError("this is JSON, but no GeoJSON FeatureCollection. Save the table as CSV.")
    properties = [_properties(feature) for feature in features]
    names = dict.fromkeys(name for each in properties for name in each)
    limits.check_columns(len(names))
    if len(names) * len(features) > limits.MAX_CELLS + len(text):
        raise ValueError("its features have too few properties in common to make a table.")
    attributes = {name: [each.get(name) for each in properties] for name in names}
    points = [_point(_member(feature, "geometry")) for feature in features]
    x, y = [point[0] for point in points], [point[1] for point in points]
    return from_points("GeoJSON", x, y, dict(attributes), stated_crs(document))


def _member(value: Any, name: str) -> Any:
    return value.get(name) if isinstance(value, dict) else None


def _properties(feature: Any) -> dict[str, Any]:
    properties = _member(feature, "properties")
    own_id = {} if _member(feature, "id") is None else {"id": feature["id"]}
    return own_id | (properties if isinstance(properties, dict) else {})


def _point(geometry: Any) -> list:
    match _member(geometry, "type"), _member(geometry, "coordinates"):
        case ("Point", [x, y, *_]) | ("MultiPoint", [[x, y, *_]]):
            return [x, y]
    return [None, None]
