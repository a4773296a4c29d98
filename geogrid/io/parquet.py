"""The columns of a Parquet file, or of a folder of parts, as Arrow arrays."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import numpy as np

from .text import limits
from .text.files import read_file

#: A control character must follow the magic bytes, since a text may start with a station PAR1.
_START = re.compile(rb"PAR[1E][\0-\x08\x0e-\x1f]")
#: What pandas and Dask call an index that has no name.
_UNNAMED = re.compile(r"__index_level_\d+__|__null_dask_index__")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"


class Columns(NamedTuple):
    """A table, and its geometry if it is GeoParquet."""

    labels: list[str]
    arrays: list[Any]
    points: np.ndarray | None  # x and y, which are NaN where the geometry is not a point
    crs: Any


def is_parquet(content: bytes) -> bool:
    """Whether this is the start of a Parquet file."""
    return bool(_START.match(content))


def find_parts(folder: Path) -> list[Path]:
    """The files of a folder that holds Parquet, in the order of their numbers. Otherwise none."""
    files = list(_entries(folder)) if folder.is_dir() else []
    if not any(map(_is_part, files)):
        return []
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), str(file)))


def _entries(folder: Path) -> Iterator[Path]:
    """All but the writers' own records, such as _SUCCESS. A partition is a folder KEY=VALUE."""
    for entry in folder.iterdir():
        if "=" in entry.name and entry.is_dir():
            yield from _entries(entry)
        elif not entry.name.startswith(("_", ".")):
            yield entry


def _is_part(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return is_parquet(file.read(5))


def read_columns(source: bytes | Path) -> Columns:
    """Read the content of a file, or a folder of parts."""
    try:
        import pyarrow as pa
    except ImportError:
        raise ValueError(
            "reading Parquet needs pyarrow. Install it with `pip install pyarrow`."
        ) from None
    table = _read_folder(source) if isinstance(source, Path) else _read_part(source, "this file")
    if not table.num_rows:
        raise ValueError("this Parquet table has no rows. Check the step that wrote it.")
    points = crs = None
    if geometry := _geometry(table):
        name, crs = geometry
        points, table = _points(table[name]), table.drop_columns(name)
    labels, arrays = [], []
    for label, array in zip(table.column_names, table.columns, strict=True):
        if not _UNNAMED.fullmatch(label):
            labels.append(label.strip())
            arrays.append(array)
        elif not pa.types.is_integer(array.type):  # perhaps the stations, and not a count of rows
            labels.append("")
            arrays.append(array)
    return Columns(labels, arrays, points, crs)


def _read_folder(folder: Path) -> Any:
    import pyarrow as pa

    if (folder / "_delta_log").exists():
        raise ValueError("the parts of a Delta table include deleted rows. Export it as Parquet.")
    tables = []
    for file in find_parts(folder):
        name = file.relative_to(folder)
        if not _is_part(file):
            raise ValueError(f"{name} is not a Parquet part. Write it again, or move it out.")
        table = _read_part(read_file(file).content, str(name))
        for partition in name.parent.parts:
            key, value = map(unquote, partition.split("=", 1))
            if key not in table.column_names:  # as text, so that a station 0012 keeps its name
                cell = pa.scalar(None if value == _NULL_PARTITION else value, pa.string())
                table = table.append_column(key, pa.repeat(cell, table.num_rows))
        tables.append(table)
        labels = [{x for x in t.column_names if not _UNNAMED.match(x)} for t in (table, tables[0])]
        if labels[0] != labels[1] or _geometry(table) != _geometry(tables[0]):
            raise ValueError(
                f"{name} has other columns or another CRS than the first part. Name one file."
            )
        _check_size(sum(map(len, tables)), table.num_columns)
    try:
        return pa.concat_tables(list(filter(len, tables)) or tables, promote_options="permissive")
    except pa.ArrowException as error:
        raise ValueError(f"the parts do not fit together ({error}). Write them again.") from None


def _read_part(content: bytes, name: str) -> Any:
    """One file as an Arrow table, with no categories, and with a named index of pandas first."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content), page_checksum_verification=True)
        _check_size(file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
        table.validate(full=True)
        if table.num_rows != file.metadata.num_rows:
            raise OSError("rows are missing")
        indexes = (table.schema.pandas_metadata or {}).get("index_columns", [])
    except (pa.ArrowException, OSError, UnicodeError, json.JSONDecodeError) as error:
        raise ValueError(
            f"{name} is damaged, or is Parquet that cannot be read ({str(error).strip()}). "
            "Copy or write it again."
        ) from None
    for place, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type):
            table = table.set_column(place, field.name, table[place].cast(field.type.value_type))
    for index in reversed(indexes):
        if isinstance(index, dict):  # evenly spaced whole numbers are stored as a range
            label, values = index["name"], np.arange(index["start"], index["stop"], index["step"])
            if label and label not in table.column_names and len(values) == table.num_rows:
                table = table.add_column(0, str(label), pa.array(values))
        elif index in table.column_names and not _UNNAMED.fullmatch(index):
            table = table.drop_columns(index).add_column(0, index, table[index])
    return table


def _check_size(rows: int, columns: int) -> None:
    limits.check_columns(columns)
    if 8 * rows * columns > limits.MAX_BYTES:
        raise ValueError(
            f"it unpacks to more than {limits.MAX_BYTES / 1e9:g} GB, the limit for a table. "
            "Cut it to the region and columns that you need."
        )


def _geometry(table: Any) -> tuple[str, Any] | None:
    """The column and the CRS that GeoParquet declares. A CRS that is left out means degrees."""
    if (record := (table.schema.metadata or {}).get(b"geo")) is None:
        return None
    try:
        about = json.loads(record)
        name = about["primary_column"]
        crs = about["columns"][name].get("crs", "OGC:CRS84")
    except (ValueError, LookupError, TypeError, AttributeError):
        raise ValueError("its GeoParquet metadata are damaged. Write it again.") from None
    return (name, crs) if name in table.column_names else None


def _points(geometry: Any) -> np.ndarray:
    import pyarrow as pa
    import shapely

    geometry = geometry.combine_chunks()
    geometry = getattr(geometry, "storage", geometry)  # of an extension type
    if pa.types.is_struct(geometry.type):  # GeoArrow's points
        return np.array([to_numbers(axis) for axis in geometry.flatten()[:2]])
    points = np.full((2, len(geometry)), np.nan)
    if "binary" in str(geometry.type):
        shapes = shapely.from_wkb(geometry.to_numpy(zero_copy_only=False), on_invalid="ignore")
        single = shapely.get_num_coordinates(shapes) == 1  # a MultiPoint may be one point
        points[:, single] = shapely.get_coordinates(shapes[single]).T
    return points


def has_numbers(array: Any) -> bool:
    """Whether the type of a column is a number."""
    from pyarrow import types

    return any(test(array.type) for test in (types.is_floating, types.is_integer, types.is_decimal))


def to_numbers(array: Any) -> np.ndarray:
    """A column of numbers as float64, with NaN for null."""
    import pyarrow as pa

    if pa.types.is_decimal(array.type):  # Arrow's direct cast can miss the nearest float
        array = array.cast(pa.string()).cast(pa.float64())
    return array.to_numpy(zero_copy_only=False).astype(float)


def to_cells(array: Any) -> list[str]:
    """A column as the cells of a CSV. Nulls are empty, and so are lists and other such types."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if not pa.types.is_duration(array.type):  # its count of ticks would pass for a number
        with suppress(pa.ArrowNotImplementedError, pa.ArrowInvalid):
            text = pc.utf8_trim_whitespace(array.cast(pa.large_string())).fill_null("")
            return text.to_numpy(zero_copy_only=False).tolist()
    return [""] * len(array)
