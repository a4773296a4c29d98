"""Standard deviations and placeholders: the checks that tables of any quantity share."""

import re

import numpy as np
import pandas as pd

from .table import LEFT_OUT, Table, name_lines

_NINES = [99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999]
_PLACEHOLDERS = [*_NINES, 32767, 32768]  # the last two are the limits of a 16-bit integer
_WIDER_THAN_SIGMA = re.compile(r"(?<![\w.])([23][ -]?(σ|sigmas?\b)|two[ -]sigma|95 ?%)", re.I)


def is_placeholder(values: pd.Series) -> pd.Series:
    """Whether each value is a number such as −9999, and far from all that are not."""
    as_float32 = np.array(_PLACEHOLDERS, np.float32).astype(float).round(6)  # 999.9 is 999.900024
    suspect = values.abs().round(6).isin([*_PLACEHOLDERS, *as_float32]) | (values.abs() > 1e29)
    low, high = values[~suspect].min(), values[~suspect].max()
    return suspect & ((values < low - 2 * (high - low)) | (values > high + 2 * (high - low)))


def skip_overflowed(table: Table, *names: str) -> None:
    """Skip the rows whose sigma was too large to print. They say nothing about the value."""
    for name in table.overflowed.keys() & set(names):
        table.skip(table.data.index.isin(table.overflowed[name]), f"{name} overflowed its field")


def warn_of_wider_errors(table: Table, name: str) -> None:
    """Warn if the header or a title says that the errors in a column are not one sigma."""
    said = _WIDER_THAN_SIGMA.search(f"{table.labels.get(name, '')}\n{table.preamble}")
    if said and name in table.data and table.data[name].notna().any():
        table.warnings.append(
            f"The text above the table mentions {said[0]}, but the errors were taken as 1 sigma. "
            "If they are wider than that, scale them in the file."
        )


def repair_sigmas(table: Table, name: str, values: str, *, spare: bool = False) -> None:
    """Put the median in place of a missing or impossible sigma. If all are, drop the column.

    Many negative ones show that the column is something else. That is an error, unless the table is
    of use without these values, which `spare` says. A column that copies the values is dropped.
    """
    sigma, label = table.data[name], table.labels.get(name, name)
    negative = (sigma < 0) & (sigma > -99)  # from -99 down, it is a placeholder
    copied = sigma.abs() == table.data[values].abs()
    problem = ""
    if copied.sum() > sigma.count() / 2 and sigma[copied].nunique() > 2:
        problem = f"{label} repeats {values} in {copied.sum():,} rows"
    elif negative.sum() > max(len(sigma) / 10, 2) and sigma[negative].nunique() > 1:
        problem = f"{label} is negative in {negative.sum():,} rows"
        if not spare:
            raise table.error(
                f"{problem}, so it is no standard deviation. Say which column is which with "
                "--columns.",
                negative.idxmax(),
            )
    if problem:
        table.warnings.append(f"{problem}, so it is no standard deviation, and was left out.")
        del table.data[name]
        return
    usable = sigma > 0
    if not usable.any():
        if sigma.notna().any():
            table.warnings.append(f"No {name} is above zero, so all were left out.")
        del table.data[name]
    elif (wrong := ~usable & table.data[values].notna()).any():
        table.data[name] = sigma.mask(wrong, median := sigma[usable].median())
        lines = name_lines(sigma.index[wrong], LEFT_OUT)
        table.warnings.append(
            f"Set {name} to the median, {median:.3g}, on {lines}: it was zero, negative or missing."
        )
