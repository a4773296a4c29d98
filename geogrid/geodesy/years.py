"""Dates as decimal years: Julian years from the start of 2000."""

from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array

DAY = 1 / 365.25
_EPOCH, _YEAR = np.datetime64("2000-01-01", "us"), np.timedelta64(31_557_600, "s")


def to_years(time: Any) -> Array:
    """Dates, or text that names them, as decimal years. Numbers are taken to be that already.

    >>> to_years(["2000-01-01", "2008-01-01"]).tolist()
    [2000.0, 2008.0]
    """
    given = np.asarray(time)
    if given.dtype.kind in "fiu":
        return given.astype(float)
    if given.dtype.kind != "M":
        try:
            dates = pd.to_datetime(given.ravel(), format="ISO8601", utc=True).tz_localize(None)
        except (ValueError, TypeError):
            raise ValueError(
                f"Give times as dates such as 2016-06-30, or as decimal years; not {time!r:.60}."
            ) from None
        given = dates.to_numpy().reshape(given.shape)
    return np.asarray(2000 + (given.astype(_EPOCH.dtype) - _EPOCH) / _YEAR)


def to_dates(years: Any) -> Array:
    """The inverse of :func:`to_years`, to the second."""
    seconds = np.round((np.asarray(years) - 2000) * _YEAR.astype(int)).astype("timedelta64[s]")
    return (_EPOCH + seconds).astype("datetime64[ns]")
