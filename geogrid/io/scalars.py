"""A table of one scalar at scattered points."""

import os

from .columns import Column, standard_unit
from .positions import EASTING, NORTHING, settle_crs
from .screening import repair_sigmas
from .table import STATION, ColumnChoice, Table, read_table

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
            table.convert("sigma", table.units["value"])
        repair_sigmas(table, "sigma", "value")
    return table, crs


def _skip_placeholders(table: Table) -> None:
    """Numbers such as −9999, if they are far from all the others."""
    values = table.data["value"]
    suspect = values.abs().isin(_PLACEHOLDERS) | (values.abs() > 1e29)
    low, high = values[~suspect].min(), values[~suspect].max()
    apart = (values < low - 2 * (high - low)) | (values > high + 2 * (high - low))
    table.skip(suspect & apart, "the value is a placeholder, such as -9999")
