"""Dates and decimal years as days."""

import numpy as np
import pandas as pd


def from_mjd(mjd: np.ndarray) -> np.ndarray:
    """The days of modified Julian dates."""
    return np.datetime64("1858-11-17") + np.floor(mjd).astype("timedelta64[D]")


def from_calendar(year: np.ndarray, month: np.ndarray | int, day: np.ndarray) -> np.ndarray:
    """The days of calendar dates. With ``month=1``, `day` is the day of the year."""
    months = ((year - 1970) * 12 + month - 1).astype(int).astype("datetime64[M]")
    return months.astype("datetime64[D]") + (day - 1).astype(int)


def to_days(cells: pd.Series) -> np.ndarray:
    """The days of dates, decimal years, YYYYMMDD or modified Julian dates."""
    if cells.isna().any():
        raise ValueError(f"row {cells.isna().argmax() + 1} has no date. Give it one, or remove it.")
    if pd.api.types.is_numeric_dtype(cells):
        numbers = cells.to_numpy(float)
        if cells.between(1800, 2200).all():
            return _from_years(numbers)
        if str(cells.name).strip("_").lower() == "mjd":
            return from_mjd(numbers)
        layouts = ["%Y%m%d"]
        cells = cells.astype(str)
    else:
        layouts = ["ISO8601", "%y%b%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y"]
    readings, bad = [], cells
    for layout in layouts:
        dates = pd.to_datetime(cells, format=layout, errors="coerce", utc=True, cache=False)
        days = dates.to_numpy("datetime64[ns]").astype("datetime64[D]")
        if not np.isnat(days).any():
            readings.append(days)
            if layout != "%m/%d/%Y":
                break
        elif np.isnat(days).sum() < len(bad):
            bad = cells[np.isnat(days)]
    if not readings:
        raise ValueError(f"{bad.iloc[0]} is not a date. Write 2016-06-30, or a decimal year.")
    if (readings[0] != readings[-1]).any():
        raise ValueError("the dates could have the day or the month first. Write 2016-06-30.")
    return readings[0]


def _from_years(years: np.ndarray) -> np.ndarray:
    # In days, the most by which rounding to three decimals, or else to four, moves an epoch.
    rounding = 0.21 if (years == years.round(3)).all() else 0.03
    # NGL counts years of 365.25 days from the noon of 1 January 2000. Read as calendar years, those
    # would put two epochs on one day.
    since = (years - 2000) * 365.25
    if (abs(since - since.round()) < rounding).all():
        return np.datetime64("2000-01-01") + since.round().astype(int)
    whole = np.floor(years)
    first, following = (from_calendar(year, 1, np.ones(1)) for year in (whole, whole + 1))
    return first + ((years - whole) * (following - first).astype(int) + rounding).astype(int)
