"""Series and steps in Parquet, as the table that a CSV of them would give."""

from pathlib import Path

import numpy as np
import pandas as pd

from ..formats.points import horizontal_crs
from ..parquet import find_parts, has_numbers, read_columns, to_cells, to_numbers
from .tables import meaning


def is_one_table(folder: Path) -> bool:
    """Whether a folder has the parts of one table, and not a file for each station."""
    return any(
        file.name.startswith(("part.", "part-")) or file.parent != folder
        for file in find_parts(folder)
    )


def read_frame(source: bytes | Path) -> pd.DataFrame:
    """The table in the content of a file, or in a folder of parts."""
    labels, arrays, points, crs = read_columns(source)
    columns: dict[str, np.ndarray | pd.Series] = {}
    if points is not None and crs is not None and np.isfinite(points).any():
        import pyproj

        system = pyproj.CRS(horizontal_crs(crs))
        to_degrees = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
        columns["longitude"], columns["latitude"] = to_degrees.transform(*points)
    placed = set(columns)
    for label, array in zip(labels, arrays, strict=True):
        name, kind = meaning(label), str(array.type)
        if not label or name in placed:
            continue
        if label in columns:
            raise ValueError("two columns have the same label. Rename one.")
        if name == "time" and kind == "float":  # as float32, 2020.003 is 2020.0030518
            columns[label] = array.to_numpy().astype(str).astype(float)
        elif name == "time" and kind.startswith(("timestamp", "date", "int", "uint")):
            columns[label] = array.to_pandas(date_as_object=False)
        elif name != "station" and has_numbers(array):
            columns[label] = to_numbers(array)
        else:
            cells = pd.Series(to_cells(array))
            columns[label] = cells if name == "station" else cells.mask(cells == "")
    return pd.DataFrame(columns)
