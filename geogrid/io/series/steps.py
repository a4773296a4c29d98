"""The dates on which a station may have jumped."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..parquet import find_parts, is_parquet
from ..text.files import read_file
from .days import to_days
from .parquet import read_frame
from .tables import NotASeriesError, named_columns, parse_table

_NGL_ROW = re.compile(r"(\S+) +(\d\d[A-Z]{3}\d\d) +(?:1\b|2 +\S+ +\S+ +(\S+))")
_NEEDED = "steps need the columns station and time. Give a table with those, or NGL's list."


def read_steps(source: str | os.PathLike | pd.DataFrame) -> pd.DataFrame:
    """Read possible steps.

    Parameters
    ----------
    source : path or pandas.DataFrame
        NGL's list, or a table of ``station``, ``time`` and perhaps ``magnitude``.

    Returns
    -------
    pandas.DataFrame
        ``station``, ``time`` and ``magnitude``, which is NaN where there was no earthquake.
    """
    is_table = isinstance(source, pd.DataFrame)
    try:
        table = source if isinstance(source, pd.DataFrame) else _parse(Path(source).expanduser())
        found = named_columns(table)
        if not {"station", "time"} <= found.keys():
            raise NotASeriesError
        magnitude = table[found["magnitude"]].to_numpy(float) if "magnitude" in found else np.nan
        time = to_days(table[found["time"]]).astype("datetime64[ns]")
    except ValueError as error:
        problem = _NEEDED if isinstance(error, NotASeriesError) else error
        raise ValueError(f"{'The table of steps' if is_table else source}: {problem}") from None
    station = table[found["station"]].astype(str).to_numpy()
    return pd.DataFrame({"station": station, "time": time, "magnitude": magnitude})


def _parse(path: Path) -> pd.DataFrame:
    if find_parts(path):
        return read_frame(path)
    content = read_file(path).content
    if is_parquet(content):
        return read_frame(content)
    lines = [line.strip() for line in content.decode("latin-1").splitlines() if line.strip()]
    if not lines or not _NGL_ROW.match(lines[0]):
        return parse_table(content)
    rows = []
    for line in lines:
        if not (row := _NGL_ROW.match(line)):
            raise ValueError(f"{line!r} is not a row of NGL's list. Correct it, or remove it.")
        rows.append(row.groups("nan"))
    return pd.DataFrame(rows, columns=["station", "time", "magnitude"])
