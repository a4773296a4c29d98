"""Stations' positions through time."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ..._wording import listed, warn
from ...geodesy.units import METRES
from ..positions import LATITUDE, LONGITUDE
from ..table import STATION, read_table
from .formats import read_positions
from .parquet import is_one_table
from .tables import VARIABLES, NotASeriesError, Positions, named_columns

_PLACE = ["longitude", "latitude"]
#: The places of one station differ by less than this, in degrees.
_SAME_PLACE = 0.01


@dataclass
class _StationSeries:
    name: str
    file: Path
    layout: str
    frame: str
    place: np.ndarray
    days: np.ndarray
    values: dict[str, np.ndarray]


def read_series(
    path: str | os.PathLike | Iterable[str | os.PathLike],
    *,
    stations: str | os.PathLike | pd.DataFrame | None = None,
    units: str | None = None,
) -> xr.Dataset:
    """Read the daily positions of stations.

    The formats are NGL's tenv3 and tenv, PBO's pos and csv, JPL's series, SOPAC's neu, and long or
    wide tables with named columns. Whatever is passed over or averaged brings a warning.

    Parameters
    ----------
    path : path or list of paths
        Files, or folders of them.
    stations : path or pandas.DataFrame, optional
        A table of ``station``, ``longitude`` and ``latitude``, which overrides the files' places.
    units : {"mm", "cm", "m", "km", "ft"}, optional
        The unit of tables whose headers give none.

    Returns
    -------
    xarray.Dataset
        Those of ``east``, ``north``, ``up`` and their ``sigma_*`` that the files have, in mm, on
        (``time``, ``station``). A scalar is ``up``. ``time`` has each day on which some station
        has data. ``longitude`` and ``latitude`` are NaN where unknown. ``attrs["notes"]`` states
        the files' order of axes, unit and reference frame.
    """
    if units is not None and units not in METRES:
        raise ValueError(f"units={units!r} is not a length. Give one of {listed(METRES)}.")
    paths = [path] if isinstance(path, str | os.PathLike) else path
    records = _one_per_station(_read_files([Path(each).expanduser() for each in paths], units))
    if len({record.frame for record in records}) > 1:
        frames = {record.frame: record.name for record in reversed(records)}
        examples = listed(f"{frame} ({name})" for frame, name in frames.items())
        warn(
            f"The files' reference frames differ: {examples}. Use one, or the strain may be false."
        )
    days = np.sort(pd.unique(np.concatenate([record.days for record in records]).view("int64")))
    coordinates = {
        "time": days.view("datetime64[D]").astype("datetime64[ns]"),
        "station": [record.name for record in records],
    }
    # Each station's days are adjacent in memory, which is how they are written and fitted.
    arrays = {
        name: np.full((len(days), len(records)), np.nan, order="F")
        for name in VARIABLES
        if any(name in record.values for record in records)
    }
    kinds = defaultdict(list)
    for number, record in enumerate(records):
        rows = np.searchsorted(days, record.days.view("int64"))
        for name, values in record.values.items():
            arrays[name][rows, number] = values
        kinds[f"{record.layout}; frame {record.frame}"].append(record.name)
    series = xr.Dataset(
        {name: (("time", "station"), array, {"units": "mm"}) for name, array in arrays.items()},
        coordinates,
        {"notes": "\n".join(f"{listed(names, 3)}: {kind}." for kind, names in kinds.items())},
    )
    longitude, latitude = _places(records, stations).T
    return series.assign_coords(longitude=("station", longitude), latitude=("station", latitude))


def _read_files(paths: list[Path], units: str | None) -> list[_StationSeries]:
    records: list[_StationSeries] = []
    passed_over = []
    remarks = defaultdict(list)
    for path in paths:
        for file in sorted(path.iterdir()) if path.is_dir() and not is_one_table(path) else [path]:
            if file != path and file.is_dir():
                passed_over.append(file.name)
                continue
            try:
                positions = read_positions(file, units)
                records += _by_station(positions, file)
            except ValueError as error:
                if file == path or not isinstance(error, NotASeriesError):
                    raise ValueError(f"{file}: {error}") from None
                passed_over.append(file.name)
                continue
            for remark in positions.warnings:
                remarks[remark].append(file.name)
    if passed_over:
        warn(f"Passed over {listed(passed_over)}: not time series. Give one alone to see why.")
    for remark, names in remarks.items():
        warn(f"{listed(names)}: {remark}.")
    if not records:
        raise ValueError(
            f"Found no time series in {listed(paths) or 'an empty list'}. Give their files."
        )
    return records


def _by_station(positions: Positions, file: Path) -> Iterator[_StationSeries]:
    columns = positions.columns
    groups: dict = {positions.name: slice(None)}
    if "station" in columns:
        codes, names = pd.factorize(columns["station"], use_na_sentinel=False)
        each = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
        groups = dict(zip(names, each, strict=True))
    for name, rows in groups.items():
        if not name or pd.isna(name):
            raise ValueError("some rows have no station. Name it, or remove them.")
        days = columns["time"][rows]
        values = {key: columns[key][rows] for key in VARIABLES if key in columns}
        place = np.full(2, np.nan)
        if columns.keys() >= set(_PLACE):
            places = np.array([columns[key][rows] for key in _PLACE], float)
            place = np.fmax.reduce(places, axis=1)
            if ((place - np.fmin.reduce(places, axis=1) + 1) % 360 > 1 + _SAME_PLACE).any():
                raise ValueError(f"{name} has several places. Name each in a column, station.")
        if (np.diff(days.view("int64")) <= 0).any():
            means = pd.DataFrame(values).groupby(days).mean()
            if len(means) < len(days):
                distinct, counts = np.unique(days, return_counts=True)
                repeated = listed(distinct[counts > 1], 3)
                positions.warnings.append(f"averaged the rows of repeated days ({repeated})")
            days = means.index.to_numpy("datetime64[D]")
            values = {key: means[key].to_numpy() for key in values}
        frame = (positions.frame or "not stated").replace("nam", "NAM").replace("igs", "IGS")
        yield _StationSeries(name.strip(), file, positions.layout, frame, place, days, values)


def _one_per_station(records: list[_StationSeries]) -> list[_StationSeries]:
    """Two files of one station may count from different origins, so they cannot be joined."""
    by_name = defaultdict(list)
    for record in records:
        by_name[record.name.upper()].append(record)
    kept, doubled = [], []
    for own in by_name.values():
        longest, *others = sorted(own, key=lambda r: (-len(r.days), np.isnan(r.place).any()))
        kept.append(longest)
        doubled += [f"{other.file} (kept {longest.file.name} for {other.name})" for other in others]
    if doubled:
        warn(f"A station in several files is read from the longest. Left out {listed(doubled)}.")
    return kept


def _places(
    records: list[_StationSeries], stations: str | os.PathLike | pd.DataFrame | None
) -> np.ndarray:
    known = {} if stations is None else _read_places(stations)
    places = np.array([known.get(record.name.upper(), record.place) for record in records])
    if (abs(places) > [360, 90]).any():
        raise ValueError("A place is not a longitude and a latitude. Check their order and unit.")
    places[:, 0] -= 360 * np.round(places[:, 0] / 360)
    unknown = [r.name for r, place in zip(records, places, strict=True) if np.isnan(place).any()]
    if unknown:
        warn(f"No place is known for {listed(unknown)}. Give a table of places with stations=.")
    return places


def _read_places(source: str | os.PathLike | pd.DataFrame) -> dict[str, np.ndarray]:
    if isinstance(source, pd.DataFrame):
        table = source
    else:
        layouts = ["station longitude latitude [-]", "longitude latitude station"]
        read = read_table(source, [STATION, LONGITUDE, LATITUDE], layouts=layouts)
        for message in read.warnings:
            warn(f"{read.path.name}: {message}")
        table = read.data
    found = named_columns(table)
    if not found.keys() >= {"station", *_PLACE}:
        raise ValueError("The table of stations needs the columns station, longitude and latitude.")
    names = table[found["station"]].astype(str).str.upper().to_numpy()
    places = table[[found[key] for key in _PLACE]].astype(float).groupby(names)
    is_ambiguous = (places.max() - places.min() > _SAME_PLACE).any(axis=1)
    if is_ambiguous.any():
        names = is_ambiguous.index[is_ambiguous]
        raise ValueError(f"The table of stations has two places for {listed(names)}. Keep one.")
    first = places.first().dropna()
    return dict(zip(first.index, first.to_numpy(), strict=True))
