"""Traces in text: GMT's multi-segment files, and tables with a row for each segment or vertex."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from typing import Any

import shapely

from ..text.lines import is_content, split
from .fields import meaning

Row = dict[str, Any]

_X, _Y = "(?:lon|long|longitude|x|east|easting)", "(?:lat|latitude|y|north|northing)"
_ENDS = "(?:1|a|start|begin|from)", "(?:2|b|end|stop|to)"


def features_in(lines: list[str]) -> list[Row] | None:
    """GeoJSON features, or None if the text holds no traces."""
    if any(line.startswith(">") for line in lines):
        return list(_multi_segment(lines))
    rows = _rows(lines)
    names = {re.sub("[^a-z0-9]|deg", "", name.lower()): name for name in rows[0]} if rows else {}

    def column(pattern: str) -> Any:
        return next((name for plain, name in names.items() if re.fullmatch(pattern, plain)), None)

    ends = [[column(f"{axis}{end}|{end}{axis}") for axis in (_X, _Y)] for end in _ENDS]
    if all(ends[0] + ends[1]):
        return [_segment(row, ends, column("dip")) for row in rows]
    if wkt := column("wkt|geometry|thegeom"):
        shapes = shapely.from_wkt([row.pop(wkt, None) for row in rows], on_invalid="ignore")
        return [{"properties": r, "geometry": s} for r, s in zip(rows, shapes, strict=True)]
    labels = [name for name in names.values() if (m := meaning(name)) and m.key in ("name", "id")]
    if labels and (x := column(_X)) and (y := column(_Y)):
        runs = (list(run) for _, run in groupby(rows, lambda row: row.get(labels[0])))
        return [_feature(run[0], [[row.get(x, ""), row.get(y, "")] for row in run]) for run in runs]
    return None


def _rows(lines: list[str]) -> list[Row]:
    """The rows of numbers, under the nearest line above them that names coordinates."""
    lines = [line for line in lines if re.search(r"\w", line)]
    is_row = [is_content(line) and len(re.findall(r"\d[.,]\d", line)) > 1 for line in lines]
    stop = is_row.index(True) if any(is_row) else 1
    names_places = (re.search("lon|wkt|geom|east|x", line, re.IGNORECASE) for line in lines[:stop])
    starts = [number for number, found in enumerate(names_places) if found]
    if not starts:
        return []
    header, body = lines[starts[-1]].lstrip("#% "), filter(is_content, lines[stop:])
    delimiter = next((mark for mark in "\t;|," if mark in header), None)
    names, *cells = (
        next(csv.reader([line], delimiter=delimiter)) if delimiter else split(line, None)
        for line in [header, *body]
    )
    return [dict(zip(map(str.strip, names), row, strict=False)) for row in cells]


def _feature(properties: Row, points: list[list[str]]) -> Row:
    numbers = [[cell.strip().replace(",", ".").replace("−", "-") for cell in p] for p in points]
    return {"properties": properties, "geometry": {"type": "LineString", "coordinates": numbers}}


def _segment(row: Row, ends: list[list[str]], dip: str | None) -> Row:
    """In the tables of block models, a dip of over 90° is one to the left."""
    points = [[row.pop(name, "") for name in end] for end in ends]
    with suppress(KeyError, ValueError):
        if dip and 90 < float(row[dip]) < 180:
            return _feature(row | {dip: 180 - float(row[dip])}, points[::-1])
    return _feature(row, points)


def _multi_segment(lines: list[str]) -> Iterator[Row]:
    """A line that starts with > begins a trace, and may hold its name and KEY=VALUE pairs."""
    pair = r'(\w+)\s*=\s*("[^"]*"|[^\s,;]+)'
    for block in re.split("^>", "\n".join(["", *lines]), flags=re.MULTILINE):
        header, *rows = block.split("\n")
        properties = {key: value.strip('"') for key, value in re.findall(pair, header)}
        label = re.search(r'-L("[^"]*"|\S+)', header)
        name = label[1] if label else re.sub(rf"{pair}|(?<!\S)-[A-Z]\S*", "", header)
        points = [re.split(r"[\s,;]+", row.strip())[:2] for row in rows if is_content(row)]
        if points:
            yield _feature({"name": name.strip('" \t,;')} | properties, points)
