"""Velocities with honest errors, from daily positions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._runtime import in_threads, serial_blas
from .._typing import Array
from .._wording import listed, warn
from ..geodesy.years import to_years
from ..io.series.steps import read_steps
from ..model.frames import AXES
from ..solvers.trajectory import Trajectory, fit_trajectory

#: A rate needs so many years, or the seasons would bias it (Blewitt and Lavallée 2002); and so many
#: days, to tell the noise.
_YEARS, _DAYS = 2.5, 50
#: An earthquake of this magnitude may start a decay, which lasts into a record that begins within
#: so many years.
_GREAT, _LASTS = 6.5, 5


def estimate_velocities(
    series: xr.Dataset, *, steps: Any = None, start: Any = None, end: Any = None
) -> pd.DataFrame:
    """Estimate each station's velocity from its daily positions.

    The model is a rate, annual and semi-annual terms, steps, and a logarithmic decay after a large
    step. Outlying days get no weight. The errors allow for white, flicker and random-walk noise.

    Parameters
    ----------
    series : xarray.Dataset
        As :func:`read_series` gives it, in mm.
    steps : path or pandas.DataFrame, optional
        Possible steps: NGL's list, or a table of ``station`` and ``time``. Other steps are found
        too, and a listed one that the data do not show is taken to be small.
    start, end : date, optional
        The window to use, such as ``"2011"`` or ``"2016-06-30"``. Both are included.

    Returns
    -------
    pandas.DataFrame
        The columns of :func:`read_velocities`, in mm/yr; each record's ``years`` and ``days``; and
        the counts of its ``steps`` and ``outliers``. A station with under 2.5 years or 50 days is
        left out, with a warning, and ``attrs["left_out"]`` gives the reason.

    Examples
    --------
    >>> import numpy as np, pandas as pd, xarray as xr
    >>> days = np.arange(1500)  # simulated: 10 mm/yr, a step of 30 mm, and noise
    >>> up = 10 * days / 365.25 + 30 * (days > 700) + np.random.default_rng(0).normal(0, 2, 1500)
    >>> coords = {"time": pd.date_range("2020", periods=1500), "station": ["SIM1"]}
    >>> table = estimate_velocities(xr.Dataset({"up": (list(coords), up[:, None])}, coords))
    >>> round(table.up.item()), table.steps.item()
    (10, 1)
    """
    records = list(_records(_window(series, start, end), steps))
    left_out = {record.name: record.flaw for record in records if record.flaw}
    if len(left_out) == len(records):
        raise ValueError(
            f"No station gives a rate. {_reasons(left_out)} Widen the window of dates."
        )
    if left_out:
        warn(f"Left out {len(left_out):,} of {len(records):,} stations. {_reasons(left_out)}")
    with serial_blas():
        rows = in_threads(_Record.row, [r for r in records if not r.flaw], "Fitting stations")
    columns = ["station", "longitude", "latitude", *AXES, *(f"sigma_{axis}" for axis in AXES)]
    table = pd.DataFrame(
        rows, columns=[*columns, "correlation", "years", "days", "steps", "outliers"]
    )
    table.attrs = {"units": "mm/yr", "left_out": left_out}
    return table


def station_history(
    series: xr.Dataset, name: str, steps: Any = None, start: Any = None, end: Any = None
) -> xr.Dataset:
    """One station's days, with the model that its velocity comes from."""
    if name not in series["station"]:
        raise ValueError(
            f"There is no station {name}. Give one of {listed(series['station'].values)}."
        )
    (record,) = _records(_window(series, start, end).sel(station=[name]), steps)
    if record.flaw:
        raise ValueError(_reasons({name: record.flaw}))
    fit = record.fit()
    history = xr.Dataset({"outlier": ("time", fit.is_outlier)}, {"time": record.time})
    history["step_time"] = "step", record.time[np.searchsorted(to_years(record.time), fit.steps)]
    for number, axis in enumerate(record.axes):
        history[axis], history[f"{axis}_model"] = (
            ("time", record.values[number]),
            ("time", fit.model[number]),
        )
        history.attrs |= {
            f"{axis}_rate": fit.rate[number],
            f"{axis}_rate_std": fit.rate_std[number],
        }
    return history


def _reasons(left_out: dict[str, str]) -> str:
    records = listed(f"{name} {why}" for name, why in left_out.items())
    return f"A rate needs {_YEARS} years and {_DAYS} days: {records}."


def checked_series(series: Any) -> xr.Dataset:
    """The series in order of time."""
    is_series = isinstance(series, xr.Dataset) and {"time", "station"} <= set(series.dims)
    if not (is_series and set(series) & set(AXES)):
        raise ValueError(
            "Give a Dataset of east, north or up by time and station, from read_series."
        )
    return series if series.indexes["time"].is_monotonic_increasing else series.sortby("time")


def _window(series: Any, start: Any, end: Any) -> xr.Dataset:
    series = checked_series(series)
    try:
        return series.sel(time=slice(*(date and str(date) for date in (start, end))))
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"Give dates such as 2011 or 2016-06-30, not {start} and {end}.") from None


def listed_steps(series: xr.Dataset, steps: Any) -> list[pd.DataFrame]:
    """The rows of a list of steps for each station."""
    table = read_steps(pd.DataFrame(columns=["station", "time"]) if steps is None else steps)
    by_name = dict(list(table.groupby(table["station"].astype(str).str.upper())))
    names = [str(name) for name in series["station"].values]
    if steps is not None and by_name.keys().isdisjoint(map(str.upper, names)):
        warn(f"The list of steps names none of the stations, such as {listed(names, 3)}.")
    return [by_name.get(name.upper(), table[:0]) for name in names]


def _records(series: xr.Dataset, steps: Any) -> Iterator[_Record]:
    for number, table in enumerate(listed_steps(series, steps)):
        yield _Record(str(series["station"].values[number]), series.isel(station=number), table)


class _Record:
    """One station's days on which it has all of its components."""

    def __init__(self, name: str, series: xr.Dataset, steps: pd.DataFrame) -> None:
        self.name, self._series, self._steps = name, series, steps
        self.axes = [axis for axis in AXES if axis in series and series[axis].notnull().any()]
        self._has = np.all([np.isfinite(series[axis].values) for axis in self.axes], axis=0)
        self.time = series["time"].values[self._has] if self.axes else series["time"].values[:0]
        self.years = float(np.ptp(to_years(self.time))) if self.time.size else 0.0
        is_short = self.years < _YEARS or len(self.time) < _DAYS
        self.flaw = f"has {len(self.time):,} days in {self.years:.1f} years" * is_short

    @property
    def values(self) -> Array:
        return np.array([self._series[axis].values[self._has] for axis in self.axes], float)

    def fit(self) -> Trajectory:
        sigma = self._series.get(f"sigma_{self.axes[0]}", xr.zeros_like(self._series[self.axes[0]]))
        sigma = np.nan_to_num(sigma.values[self._has])
        # Formal sigmas tell a bad day from a usual one, and little else.
        weights = np.maximum(sigma / (np.median(sigma) or np.inf), 1) ** -2
        years, steps = to_years(self.time), to_years(self._steps["time"])
        is_great = (self._steps["magnitude"].to_numpy(float) >= _GREAT) & (
            steps > years[0] - _LASTS
        )
        return fit_trajectory(years, self.values, weights, steps, steps[is_great])

    def row(self) -> dict[str, Any]:
        fit, row = self.fit(), dict[str, Any](station=self.name, correlation=0.0)
        row |= {name: float(self._series.get(name, np.nan)) for name in ("longitude", "latitude")}
        for axis, rate, std in zip(self.axes, fit.rate, fit.rate_std, strict=True):
            row |= {axis: rate, f"sigma_{axis}": std}
        counts = {"days": len(self.time), "steps": len(fit.steps), "outliers": fit.is_outlier.sum()}
        return row | {"years": round(self.years, 2)} | counts
