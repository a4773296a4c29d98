"""A table of one scalar at scattered points."""

import os

import numpy as np

from .columns import Column, standard_unit
from .positions import EASTING, NORTHING, settle_crs
from .table import STATION, ColumnChoice, Table, name_lines, read_table

VALUE = Column("value", ["value", "rate", "velocity", "up", "vu", "vertical rate"], any_name=True)
SIGMA = Column(
    "sigma",
    ["sigma", "std", "sd", "stdev", "error", "uncertainty", "sigma up", "su", "sigma rate"],
    required=False,
)
_LAYOUTS = [
    "easting northing value [station]",
    "easting northing value sigma [station]",
    "station easting northing value [sigma]",
]
_PLACEHOLDERS = [99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 32768]
_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048}


def read_scalar_table(
    path: str | os.PathLike,
    *,
    columns: ColumnChoice | None = None,
    units: str | None = None,
    encoding: str | None = None,
    crs: str | None = None,
) -> tuple[Table, str | None]:
    """The table, with ``sigma`` only if it has usable ones, and the `crs` for an estimator."""
    schema = [STATION, EASTING, NORTHING, SIGMA, VALUE]
    table = read_table(path, schema, layouts=_LAYOUTS, columns=columns, encoding=encoding)
    crs = settle_crs(table, crs)
    if units:
        units = standard_unit(units)
        if table.units.setdefault("value", units) != units:
            raise ValueError(
                f"{table.path} says that its values are in {table.units['value']}, but --units "
                f"says {units}. Omit --units, or correct the header."
            )
    _skip_placeholders(table)
    if "sigma" in table.data:
        if "value" in table.units:
            convert(table, "sigma", table.units["value"])
        repair_sigmas(table)
    return table, crs


def convert(table: Table, name: str, wanted: str, assumed: str | None = None) -> None:
    """Bring a column to a unit from that in its header, or else from the ``assumed`` one."""
    given = table.units.get(name, assumed or wanted)
    if name not in table.data or given == wanted:
        return
    (length, _, time), (wanted_length, _, wanted_time) = (u.partition("/") for u in (given, wanted))
    if not ({length, wanted_length} <= set(_METRES) and time == wanted_time):
        raise ValueError(
            f"{table.path}: {table.labels.get(name, name)} is in {given}, which cannot be turned "
            f"into {wanted}. Correct the header, or choose another column with its option."
        )
    table.data[name] *= _METRES[length] / _METRES[wanted_length]


def _skip_placeholders(table: Table) -> None:
    """Numbers such as −9999, if they are far from all the others."""
    values = table.data["value"]
    suspect = values.abs().isin(_PLACEHOLDERS) | (values.abs() > 1e29)
    low, high = values[~suspect].min(), values[~suspect].max()
    apart = (values < low - 2 * (high - low)) | (values > high + 2 * (high - low))
    table.skip(suspect & apart, "the value is a placeholder, such as -9999")


def repair_sigmas(table: Table) -> None:
    """Put the median in place of a sigma that is missing or not positive."""
    sigma = table.data["sigma"]
    usable = (sigma > 0) & np.isfinite(sigma)
    if not usable.any():
        if sigma.notna().any():
            table.warnings.append("No sigma is above zero, so all were left out.")
        del table.data["sigma"]
    elif not usable.all():
        table.data["sigma"] = sigma.where(usable, sigma[usable].median())
        table.warnings.append(
            f"Set sigma to the median, {sigma[usable].median():.3g}, on "
            f"{name_lines(sigma.index[~usable])}: it was zero, negative or missing."
        )
