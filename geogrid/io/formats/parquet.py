"""Parquet and GeoParquet, whose columns are handed over as they are and not as text."""

from pathlib import Path

import numpy as np

from ..parquet import read_columns
from ..text.files import File
from . import egms
from .points import with_points
from .source import Source


def read(content: bytes | Path) -> Source:
    """The table in the content of a file, or in a folder of parts."""
    labels, arrays, points, crs = read_columns(content)
    source = Source("", "Parquet")
    if points is not None:
        import pyarrow as pa

        axes = list(map(pa.array, points)) if np.isfinite(points).any() else None
        columns, crs = with_points(axes, list(zip(labels, arrays, strict=True)), crs)
        labels, arrays = map(list, zip(*columns, strict=True))
        source = Source("", "GeoParquet", crs=crs)
    elif egms.recognises(header := ",".join(labels)):
        source = egms.read(header, File(Path(), b""))
    source.labels, source.arrays = labels, arrays
    source.notes.append("Line numbers count the rows, from 1.")
    return source
