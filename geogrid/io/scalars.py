"""A table of one scalar at scattered points."""

import os
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

from .columns import Column, Found, standard_unit
from .columns.chosen import chosen_names
from .columns.common import USE, is_switch
from .columns.layouts import UnknownColumnsError
from .columns.units import speed_units_in
from .mistaken import naming_other_kinds, refuse_repeated_epochs, refuse_series
from .positions import EASTING, NORTHING, settle_crs
from .sigmas import is_placeholder, repair_sigmas, skip_overflowed, warn_of_wider_errors
from .switches import skip_switched_off
from .table import STATION, ColumnChoice, Table, read_table
from .text.sheet import Sheet
from .velocities import read_velocity_table

VALUE = Column(
    "value",
    [
        *("value", "vertical rate", "height rate", "rate", "up", "vlm", "subsidence rate"),
        *("uplift rate", "los velocity", "vlos", "subsidence", "uplift"),
    ],
    any_name=True,
)
SIGMA = Column(
    "sigma",
    ["sigma", "sigma vertical rate", "sigma up", "sigma rate", "dvu", "dvh", "dv"],
    required=False,
    sigma_of="value",
)
_SCHEMA = [
    STATION,
    replace(EASTING, aliases=[*EASTING.aliases, "east"]),
    replace(NORTHING, aliases=[*NORTHING.aliases, "north"]),
    SIGMA,
    VALUE,
    USE,
]
#: To draw vertical rates as arrows in GMT, people write them as north, with zeros for east.
_ARROWS = ["easting northing - value [station]", "easting northing - value - sigma [-] [station]"]
#: GRAVSOFT's order: a number, latitude, longitude, height and the value.
_GRAVSOFT = "station northing easting - value"
_LAYOUTS = [
    "easting northing value [station]",
    "easting northing value sigma [station]",
    "station easting northing value [sigma]",
    *_ARROWS,
    _GRAVSOFT,
]


def read_scalar_table(
    path: str | os.PathLike,
    *,
    columns: ColumnChoice | None = None,
    units: str | None = None,
    encoding: str | None = None,
    crs: str | None = None,
) -> tuple[Table, str | None]:
    """The table, with ``sigma`` only if it has usable ones, and the `crs` for an estimator.

    Of a file of station velocities in three dimensions, the vertical is read.
    """
    with naming_other_kinds(path):
        try:
            table = read_table(
                path,
                _SCHEMA,
                layouts=_LAYOUTS,
                columns=columns,
                encoding=encoding,
                narrow=_narrow,
                interpret=partial(_interpret, chosen=chosen_names(columns)),
            )
        except UnknownColumnsError:
            if columns is None and (verticals := _verticals(path, units, encoding, crs)):
                return verticals
            raise
    refuse_repeated_epochs(table, ["easting", "northing"], "value")
    skip_switched_off(table, columns)
    crs = settle_crs(table, crs)
    _settle_unit(table, units)
    table.skip(is_placeholder(table.data["value"]), "the value is a placeholder, such as -9999")
    if "sigma" in table.data:
        # The brackets of "Error (1σ)" hold no unit.
        if "value" in table.units and not re.search("σ|sigma|95", table.units.get("sigma", "")):
            table.convert("sigma", table.units["value"])
        skip_overflowed(table, "sigma")
        repair_sigmas(table, "sigma", "value")
        warn_of_wider_errors(table, "sigma")
    return table, crs


def _narrow(sheet: Sheet, fitting: dict[str, Found]) -> dict[str, Found]:
    """The layouts for arrows and GRAVSOFT's are taken only where the numbers show them."""
    third = abs(sheet.numbers(2))  # zeros for arrows, and the longitude in GRAVSOFT's order
    arrows = {title: found for title, found in fitting.items() if title in _ARROWS}
    if arrows and not third.any():
        return arrows
    usual = {title: found for title, found in fitting.items() if title not in (*arrows, _GRAVSOFT)}
    # A third column beyond 90 is no latitude, so it is the longitude that comes second.
    if _GRAVSOFT in fitting and not usual and ((third > 90) & (third <= 360)).all():
        return {_GRAVSOFT: fitting[_GRAVSOFT]}
    return usual


def _interpret(sheet: Sheet, labels: list[str], found: Found, chosen: set[str]) -> Found:
    """Correct the columns for the tables of certain programs, and refuse a time series."""
    refuse_series(sheet, labels, found)
    if "use" in found and not is_switch(sheet, found["use"]):
        found = {name: index for name, index in found.items() if name != "use"}
    # EGMS gives the GNSS model to which it was tied, and a shapefile cuts labels to ten letters.
    places = {label.lower(): index for index, label in enumerate(labels)}
    has_model = any(label.startswith("gnss_vel") for label in places)
    for rate, sigma in (("mean_velocity", "mean_velocity_std"), ("mean_veloc", "mean_vel_1")):
        if has_model and rate in places and "value" not in chosen:
            found = {name: i for name, i in found.items() if name != "sigma" or name in chosen}
            own_sigma = {"sigma": places[sigma]} if sigma in places else {}
            return own_sigma | found | {"value": places[rate]}
    # The source modelling tool VSM calls a displacement d and its error e, before lx, ly, lz.
    is_vsm = labels[2:] in ([d, e, "lx", "ly", "lz"] for d, e in (("d", "e"), ("dd", "ee")))
    return found | {"value": 2, "sigma": 3} if is_vsm and "value" not in found else found


def _settle_unit(table: Table, given: str | None) -> None:
    if given:
        given = standard_unit(given)
        if table.units.setdefault("value", given) != given:
            raise ValueError(
                f"{table.path} says that its values are in {table.units['value']}, but --units "
                f"says {given}. Omit --units, or correct the header."
            )
    if "value" in table.units:
        table.notes.append(f"Values in {table.units['value']}.")
    else:
        hint = " or ".join(sorted(speed_units_in(table.preamble))) or "UNIT"
        table.notes.append(f"The values have no unit (or give --units {hint}).")


def _verticals(
    path: str | os.PathLike, units: str | None, encoding: str | None, crs: str | None
) -> tuple[Table, str | None] | None:
    with suppress(ValueError):
        table, crs = read_velocity_table(path, units=units, encoding=encoding, crs=crs)
        table.skip(table.data["up"].isna(), "no vertical")
        names = {"longitude": "easting", "latitude": "northing", "up": "value", "sigma_up": "sigma"}
        table.data = table.data[["station", *names]].rename(columns=names).dropna(axis=1)
        table.labels["value"], table.units["value"] = "up", table.units["up"]
        table.notes.append("These are station velocities, of which the vertical was taken.")
        return table, crs
    return None
