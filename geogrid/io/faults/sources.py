"""The layers of a fault map, from any of the forms in which it is published."""

import os
import re
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import shapely

from ..._typing import Array
from ..._wording import listed
from ..columns import Column
from ..table import read_table
from ..text.decoding import plain_characters
from ..text.documents import load_json_bytes, stated_crs
from ..text.files import check_archive
from ..text.lines import read_lines
from .text import features_in

#: The files that are looked for in an archive or a folder. Of one name, the earliest kind is read.
SUFFIXES = (".geojson", ".gpkg", ".shp", ".json")
#: The columns of a text table that holds only the rates of a map that is given with it.
RATES = (Column("FaultID", ["fault id"], kind="text"), Column("SlipRate", ["slip rate"]))
FORMS = (
    "Give GeoJSON, a shapefile or a GeoPackage, zipped or not; GMT's multi-segment text; a table "
    "with the columns lon1, lat1, lon2 and lat2; or a GeoDataFrame."
)
#: The kind of a feature whose geometry makes no sense.
UNREADABLE = "unreadable, or has a coordinate that is not a finite number"


@dataclass(frozen=True, eq=False)
class Feature:
    """One row of a map: its number from 1, its fields, its kind of geometry and its lines."""

    number: int
    properties: dict[str, Any]
    kind: str
    lines: list[Array]
    #: The outlines of its polygons, which are drawn but are no faults.
    rings: list[Array]


@dataclass(frozen=True, eq=False)
class Layer:
    """Features that share their fields and the CRS, which is None if the source states none."""

    name: str
    features: list[Feature]
    crs: Any = None
    #: What the user should be told of how it was read.
    notes: tuple[str, ...] = ()

    @cached_property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(key for feature in self.features for key in feature.properties))

    @property
    def has_lines(self) -> bool:
        return any(feature.lines for feature in self.features)


def is_path(source: Any) -> bool:
    is_text = isinstance(source, str) and source.lstrip("\ufeff \t\r\n").startswith("{")
    return isinstance(source, str | os.PathLike) and not is_text


def read_layers(source: Any) -> list[Layer]:
    """The layers of a path, of GeoJSON text, or of anything that has the form of GeoJSON."""
    if is_path(source):
        return _read_path(Path(source).expanduser())
    if isinstance(source, str):
        return [_parse_json("the fault map", source.encode())]
    document = getattr(source, "__geo_interface__", source)
    if not isinstance(document, Mapping):
        raise ValueError(f"A map cannot be read from a {type(source).__name__}. {FORMS}")
    return [_from_geojson("the fault map", document, getattr(source, "crs", None))]


def _read_path(path: Path) -> list[Layer]:
    """The layers of a file or a folder, or the one that is named after a # in the path."""
    file, _, wanted = path.name.rpartition("#")
    if not path.exists() and file and path.with_name(file).exists():
        layers = _read_path(path.with_name(file))
        if chosen := [layer for layer in layers if layer.name.endswith(f"#{wanted}")]:
            return chosen
        raise ValueError(f"There is no {path.name}. Use {listed(each.name for each in layers)}.")
    if not path.exists():
        raise FileNotFoundError(f"The map {path} does not exist.")
    if path.is_dir():
        return [layer for name in map_files(os.listdir(path)) for layer in _read_path(path / name)]
    with path.open("rb") as stream:
        start = stream.read(4096)
    if start.startswith(b"PK"):
        return _read_archive(path)
    if _is_json(path.name, start):
        return [_parse_json(path.name, path.read_bytes())]
    is_markup = start.lstrip().startswith(b"<") or b"@VGMT" in start  # KML, and GDAL's own GMT
    if path.suffix.lower() in (".csv", ".tsv", ".txt") or not (is_markup or b"\0" in start):
        return [_read_text(path)]
    return _read_with_gdal(path.name, str(path.absolute()))


def _read_text(path: Path) -> Layer:
    lines = list(map(plain_characters, read_lines(path)[0]))
    if features := features_in(lines):
        return _from_geojson(path.name, {"features": features})
    if not re.search("fault.?id", " ".join(lines[:50]), re.IGNORECASE):
        raise ValueError(f"{path.name} cannot be read as a map. {FORMS}")
    table = read_table(path, RATES)
    table.convert("SlipRate", "mm/yr")
    rows = [{"properties": row} for row in table.data.to_dict("records")]
    return replace(_from_geojson(path.name, {"features": rows}), notes=tuple(table.warnings))


def map_files(names: list[str]) -> list[str]:
    """The names of vector files, once each if the same map comes in several formats."""
    chosen: dict[str, str] = {}
    for suffix in SUFFIXES:
        for path in map(PurePosixPath, sorted(names)):
            if path.suffix.lower() == suffix and not path.name.startswith("."):
                chosen.setdefault(path.stem, str(path))
    return list(chosen.values())


def _read_archive(path: Path) -> list[Layer]:
    layers = []
    try:
        with zipfile.ZipFile(path) as archive:
            check_archive(path, archive, path.stat().st_size)
            members = map_files(archive.namelist())
            for member in members:
                name = f"{path.name}#{PurePosixPath(member).stem}" if members[1:] else path.name
                if _is_json(member, b""):
                    layers.append(_parse_json(name, archive.read(member)))
                else:
                    layers += _read_with_gdal(name, f"/vsizip/{{{path.absolute()}}}/{member}")
    except zipfile.BadZipFile as error:
        raise ValueError(f"{path} is a damaged archive ({error}). Fetch it again.") from None
    return layers


def _read_with_gdal(name: str, address: str) -> list[Layer]:
    import pyogrio.errors
    import pyogrio.raw

    layers = []
    try:
        titles = pyogrio.list_layers(address)[:, 0]
        for title in titles:
            try:
                about, _, shapes, columns = pyogrio.raw.read(address, layer=title)
            except UnicodeDecodeError:
                raise ValueError(
                    f"The text in {name} is not in the encoding that it declares. Write the right "
                    "one, such as 1252, in the shapefile's .cpg file."
                ) from None
            table = {
                key: cells.tolist() for key, cells in zip(about["fields"], columns, strict=True)
            }
            if shapes is None:
                shapes = [None] * max(map(len, columns), default=0)
            features = [
                {"properties": {key: cells[row] for key, cells in table.items()}, "geometry": shape}
                for row, shape in enumerate(shapely.from_wkb(shapes, on_invalid="ignore"))
            ]
            own = f"{name}#{title}" if len(titles) > 1 else name
            layers.append(_from_geojson(own, {"features": features}, about["crs"]))
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise ValueError(
            f"{name} cannot be read as a map. {FORMS} A shapefile needs its .shx and .dbf "
            "files beside it."
        ) from error
    return layers


def _is_json(name: str, start: bytes) -> bool:
    return name.lower().endswith("json") or start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")


def _parse_json(name: str, content: bytes) -> Layer:
    try:
        document, is_unicode = load_json_bytes(content)
    except ValueError as error:
        raise ValueError(f"{name} is not valid GeoJSON ({error}). {FORMS}") from None
    document = document if isinstance(document, dict) else {"features": document}
    note = f"{name} is not in UTF-8, so the names of its faults may be garbled."
    return replace(_from_geojson(name, document), notes=() if is_unicode else (note,))


def _from_geojson(name: str, document: Mapping[str, Any], crs: Any = None) -> Layer:
    """The layer of a feature collection, a feature or a bare geometry."""
    rows = document.get("features", document.get("geometries", [document]))
    features = []
    for number, row in enumerate(rows if isinstance(rows, list | tuple) else [rows], 1):
        properties: dict[str, Any] = {}
        try:
            properties |= {"id": row["id"]} if "id" in row else {}
            properties |= {str(key): value for key, value in (row.get("properties") or {}).items()}
            geometry = row.get("geometry", row) or {}
            geometry = getattr(geometry, "__geo_interface__", geometry)
            kind = geometry.get("type", "empty")
            features.append(Feature(number, properties, kind, _lines(geometry), _rings(geometry)))
        except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError):
            features.append(Feature(number, properties, UNREADABLE, [], []))
    return Layer(name, features, crs or stated_crs(document))


def _rings(geometry: Mapping[str, Any]) -> list[Array]:
    """The outlines of a geometry's polygons, with those of their holes."""
    kind = geometry.get("type")
    if kind == "GeometryCollection":
        return [ring for part in geometry["geometries"] for ring in _rings(part)]
    if kind not in ("Polygon", "MultiPolygon"):
        return []
    polygons = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
    rings = [ring for polygon in polygons for ring in polygon]
    return _lines({"type": "MultiLineString", "coordinates": rings})


def _lines(geometry: Mapping[str, Any]) -> list[Array]:
    """The lines of a geometry that have a length, without any heights."""
    kind = geometry.get("type")
    if kind == "GeometryCollection":
        return [line for part in geometry["geometries"] for line in _lines(part)]
    if kind not in ("LineString", "MultiLineString"):
        return []
    parts = [geometry["coordinates"]] if kind == "LineString" else geometry["coordinates"]
    lines = [np.array([(point[0], point[1]) for point in part], float) for part in parts]
    if not all(np.isfinite(line).all() for line in lines):
        raise ValueError("a coordinate is not a finite number")
    return [line for line in lines if (line != line[:1]).any()]
