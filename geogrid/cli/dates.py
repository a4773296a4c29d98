"""The dates of a cube: from ``--times``, ``--every``, ``--since`` and ``--rate``."""

import re

import numpy as np
import pandas as pd

from ..geodesy.years import to_dates, to_years

#: Each unit of an interval, as a number of NumPy's days or months.
_UNITS = {"d": (1, "D"), "w": (7, "D"), "mo": (1, "M"), "yr": (12, "M"), "y": (12, "M")}
_ROUND = ("1d", "2d", "7d", "14d", "1mo", "2mo", "3mo", "6mo", "1yr", "2yr", "5yr", "10yr")
_MOST_DATES = 48  # by default


def parse_days(flag: str, text: str | None) -> float | None:
    """The length of an interval in days."""
    if text is None:
        return None
    count, unit = _interval(flag, text)
    return count * (365.25 / 12 if unit == "M" else 1.0)


def choose_dates(
    days: pd.DatetimeIndex, times: str | None, every: str | None, since: str | None, rate: bool
) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex | pd.Timestamp | None]:
    """The ``times`` and ``since`` of ``TimeKriging.grid``, for data on these days."""
    if times and every:
        raise ValueError("--times and --every both choose the dates. Give one of them.")
    origin = _date("--since", since, days) if since else None
    first = origin or days[0]
    if times:
        given = [_date("--times", each, days) for each in times.replace(",", " ").split()]
        dates = pd.DatetimeIndex(given).unique().sort_values()
    else:
        choices = (_regular(first, days[-1], each) for each in ([every] if every else _ROUND))
        for dates in choices:
            if len(dates) <= _MOST_DATES:
                break
        if not rate or origin:  # nothing has moved yet on the first day
            dates = dates[dates > first]
    if rate and origin:
        if (dates <= origin).any():
            raise ValueError("With --rate, --since starts the first window. Give later --times.")
        dates = dates.insert(0, origin)
    if len(dates) < 1 + rate:
        needed = "--rate needs two dates" if rate else "The cube needs a date"
        raise ValueError(
            f"{needed} from {first.date()} to {days[-1].date()}. Give more --times, a shorter "
            "--every, an earlier --since or longer records."
        )
    return (dates[1:], dates[:-1]) if rate else (dates, origin)


def _interval(flag: str, text: str) -> tuple[int, str]:
    found = re.fullmatch(rf"([1-9]\d{{0,4}}) ?({'|'.join(_UNITS)})", text.strip().lower())
    if not found:
        raise ValueError(f"{flag} takes a whole number and its unit (7d, 1mo, 1yr), not {text}.")
    size, unit = _UNITS[found[2]]
    return int(found[1]) * size, unit


def _regular(first: pd.Timestamp, last: pd.Timestamp, every: str) -> pd.DatetimeIndex:
    """Days count from the first date. Months and years are round: 3mo gives the quarters."""
    count, unit = _interval("--every", every)
    if unit == "D":
        return pd.DatetimeIndex(np.arange(first.asm8, last.asm8 + 1, np.timedelta64(count, "D")))
    starts = pd.date_range(first.ceil("D"), last, freq="MS")
    return starts[(12 * starts.year + starts.month - 1) % count == 0]


def _date(flag: str, text: str, days: pd.DatetimeIndex) -> pd.Timestamp:
    try:
        year = float(text) if re.fullmatch(r"[12]\d{3}\.\d+", text) else to_years(text).item()
    except ValueError:
        raise ValueError(
            f"{flag} takes dates such as 2016-06-30, 2016-06, 2016 or 2016.5; not {text}."
        ) from None
    first, last = to_years(days[[0, -1]])
    if not first <= year <= last:
        raise ValueError(
            f"{flag} {text} is outside the data. Give dates from {days[0].date()} to "
            f"{days[-1].date()}."
        )
    return pd.Timestamp(to_dates(year)[()])
