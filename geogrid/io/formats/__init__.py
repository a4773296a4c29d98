"""One module for each format. Each recognises its files by content, and presents them as a table.

A module of a binary format has ``recognises(content)`` and ``read(file, part)``. A module of a text
format has ``recognises(text)`` and ``read(text, file)``. Any other text is a plain table.
"""

from collections.abc import Iterator
from pathlib import Path

from ..parquet import find_parts, is_parquet
from ..text.decoding import check_first_line, decode, plain_characters
from ..text.files import File, read_file
from . import bernese, egms, geojson, gis, globk, parquet, sinex, ssc, workbook
from .source import Source


def open_tables(path: Path, encoding: str | None = None) -> Iterator[Source]:
    """The tables in a file: one, or one for each sheet or layer. ``FILE?NAME`` picks one."""
    part = None
    if not path.exists() and "?" in path.name[1:]:
        name, _, part = path.name.rpartition("?")
        path = path.with_name(name)
    if part is None and find_parts(path):
        return iter([parquet.read(path)])
    file = read_file(path)
    for module in (workbook, gis):
        if module.recognises(file.content):
            return module.read(file, part)
    if part is not None:
        raise ValueError(f"this file has no sheets or layers. Leave out ?{part}.")
    if is_parquet(file.content):
        return iter([parquet.read(file.content)])
    if not geojson.recognises(file.content[:1000].decode("ascii", "ignore")):
        check_first_line(file.content)  # only GeoJSON is rightly written on one line
    text, warnings = decode(file.content, encoding)
    source = _read_text(text, file)
    source.warnings += warnings
    return iter([source])


def _read_text(text: str, file: File) -> Source:
    if geojson.recognises(text):
        return geojson.read(text)
    text = plain_characters(text)
    for module in (sinex, bernese, ssc, egms, globk):
        if module.recognises(text):
            return module.read(text, file)
    return Source(text)
