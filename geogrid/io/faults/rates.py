"""The USGS publishes its traces and their slip rates as two files, which share a FaultID."""

import os
import re
from dataclasses import replace
from pathlib import Path

from ..._wording import listed
from .fields import choose_columns, match_columns
from .sources import Layer, map_files, read_layers

#: How the USGS names its files: the deformation model has the rates, and the fault section database
#: has the dips and rakes.
RATES_FILE = re.compile("def(ormation)?_?mod", re.IGNORECASE)
SECTIONS_FILE = re.compile("_fsd|fault_?section", re.IGNORECASE)


def is_rate_table(layer: Layer) -> bool:
    """Whether a layer has a rate for each FaultID, but neither dips nor rakes."""
    has_angles = choose_columns(layer.columns, {}).keys() & {"dip", "rake"}
    return _has(layer, "FaultID") and _has(layer, "SlipRate") and not has_angles


def other_half(path: Path, layer: Layer, notes: list[str]) -> list[Layer]:
    """The rates of a map or the map of some rates, if just one such file is beside ``path``."""
    is_usgs = _has(layer, "FaultID") and _has(layer, "DipDeg")
    lacks_rates = is_usgs and "slip_rate" not in choose_columns(layer.columns, {})
    if not (lacks_rates or is_rate_table(layer)):
        return []
    pattern = RATES_FILE if lacks_rates else SECTIONS_FILE
    names = [name for name in map_files(os.listdir(path.parent)) if pattern.search(name)]
    names = [name for name in names if name != path.name]
    if len(names) == 1:
        found = read_layers(path.with_name(names[0]))
        if halves := [f for f in found if _has(f, "FaultID") and is_rate_table(f) == lacks_rates]:
            return halves
    notes.append(
        f"The USGS keeps the {'slip rates' if lacks_rates else 'dips and rakes'} in another file. "
        f"To use them, give it with {layer.name}" + (f": one of {listed(names)}." if names else ".")
    )
    return []


def with_rates(layer: Layer, table: Layer, notes: list[str]) -> Layer:
    """The layer with the table's rate in each feature that has its FaultID."""
    if not _has(layer, "FaultID"):
        raise ValueError(f"{layer.name} has no FaultID by which to find its rates in {table.name}.")
    columns = match_columns(table.columns, ["SlipRate", "SlipRateStdDev"])
    rates: dict[str, dict[str, object]] = {}
    for key, row in zip(_keys(table), table.features, strict=True):
        rate = {column: row.properties.get(column) for column in columns}
        if key and str(rates.setdefault(key, rate)) != str(rate):
            raise ValueError(f"{table.name} has two rates for FaultID {key}. Give one.")
    keys = _keys(layer)
    features = [
        replace(row, properties=row.properties | rates[key]) if key in rates else row
        for key, row in zip(keys, layer.features, strict=True)
    ]
    notes.append(
        f"Slip rates from {table.name} were joined by FaultID to "
        f"{sum(key in rates for key in keys):,} of the {len(keys):,} features of {layer.name}."
    )
    if spare := sorted(rates.keys() - set(keys)):
        notes.append(f"These FaultIDs have a rate, but are not on the map: {listed(spare)}.")
    return replace(layer, features=features)


def _has(layer: Layer, *names: str) -> bool:
    return bool(match_columns(layer.columns, names))


def _keys(layer: Layer) -> list[str]:
    """Each feature's FaultID, the same whether it was stored as a whole number, a real or text."""
    column = match_columns(layer.columns, ["FaultID"])[0]
    keys = (str(row.properties.get(column)).strip().removesuffix(".0") for row in layer.features)
    return ["" if key in ("None", "nan") else key for key in keys]
