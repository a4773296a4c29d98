"""A table or a shapefile of points, each with its value and perhaps its look direction."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..columns import Column, ColumnChoice, Found
from ..columns.chosen import column_items
from ..positions import EASTING, NORTHING, settle_crs
from ..table import Table, read_table
from ..text.sheet import Sheet
from .look import LENGTH_TOLERANCE
from .product import FILLS, NAMES, VECTOR, Layer, Product

_LOOK = " ".join(VECTOR)
_LAYOUTS = [
    "easting northing value [sigma]",
    f"easting northing value sigma {_LOOK}",
    f"easting northing value {_LOOK} [sigma]",
    f"easting northing - {_LOOK} value sigma",  # GMTSAR's, with the height third
]
#: Labels that mean the sigma only beside a certain value: those of the source modelling tool VSM,
#: and EGMS's as a shapefile cuts them to ten letters.
_SIGMA_BESIDE = {"d": "e", "dd": "ee", "mean_veloc": "mean_vel_1"}
_EGMS_ID = Column("pid", kind="text", required=False)


def read_points(
    path: Path, columns: ColumnChoice | None, given: dict[str, Any], crs: str | None
) -> Product:
    """The points of a file. Text in a `given` option, such as ``sigma=``, names a column."""
    if named := {key: label for key, label in given.items() if isinstance(label, str)}:
        columns = [*column_items(columns), *column_items(named)]
    chosen = {item.partition("=")[0].strip() for item in column_items(columns)}
    schema = [EASTING, NORTHING, *NAMES, _EGMS_ID, *[Column("azimuth")] * ("azimuth" in chosen)]
    header: list[str] = []
    unreadable: dict[str, str] = {}

    def interpret(sheet: Sheet, labels: list[str], found: Found) -> Found:
        """Leave out what was not asked for, if it is not needed or is not numbers."""
        header[:] = labels
        found = found if "sigma" in chosen else _with_paired_sigma(sheet, labels, found)
        spare = set(found) - chosen - {"easting", "northing", "value", "pid"} if labels else set()
        unused = spare & _replaced(found, given)
        for name in sorted(spare - unused):
            if not sheet.is_numeric(found[name]):
                unreadable[name] = labels[found[name]]
        return {name: found[name] for name in found if name not in {*unused, *unreadable}}

    try:
        table = read_table(
            path,
            schema,
            layouts=_LAYOUTS,
            columns=columns,
            narrow=_with_unit_vectors,
            interpret=interpret,
        )
        _skip_placeholders(table)
        is_egms = "pid" in table.data and "mean_veloc" in table.labels.get("value", "").lower()
        if is_egms and table.labels["easting"].lower() == "easting":
            table.crs = table.crs or "EPSG:3035"
        crs = settle_crs(table, crs)
    except ValueError as error:
        raise ValueError(_as_options(str(error))) from None

    data = {name: table.data[name].to_numpy() for name in table.data if name != "pid"}
    coordinates = data.pop("easting"), data.pop("northing")
    masks: list[Layer] = [data.pop("mask")] if "mask" in data else []
    layout = f"Points ({table.format or 'table'})"
    product = Product(path.name.split(".")[0], layout, coordinates, crs, dict(data), masks)
    product.stated_units = table.units.get("value", "")
    product.sigma_units = table.units.get("sigma", "")
    product.geometry_hint = "Name its columns look_east, look_north and look_up."
    repeated = ("Format:", "Coordinates in")  # the track's own summary says these
    product.notes = [_as_options(note) for note in table.notes if not note.startswith(repeated)]
    # Only numbers are read, and they are the same in every encoding.
    product.warnings = [_as_options(text) for text in table.warnings if "--encoding" not in text]
    for name, label in unreadable.items():
        product.warnings.append(f"The column {label} is not used as the {name}: it is not numbers.")
    if is_egms:
        product.layout, product.processor, product.usual_units = "EGMS", "EGMS", "mm/yr"
        # Of the products, only Ortho tiles lack a look direction. They also lack degrees, unless
        # the user has added them.
        words = " ".join(header).lower()
        has_look = re.search("los_|incidence", words)
        if not has_look and ("longitude" not in words or "gnss_vel" in words):
            product.not_line_of_sight = (
                "An EGMS Ortho tile has the vertical (U) or east (E) motion, as its name says, and "
                "not a line of sight."
            )
    return product


def _replaced(found: Found, given: dict[str, Any]) -> set[str]:
    """The columns that an option, or the table's own look vector, makes needless."""
    if {"incidence", "heading", "azimuth"} & set(given):
        return {*given, *VECTOR, *["heading"] * ("azimuth" in given)}
    has_vector = set(VECTOR) <= {*found, *given}
    return {*given, *["incidence", "heading"] * has_vector}


def _skip_placeholders(table: Table) -> None:
    """Skip rows at 0, 0 or the like, far from the others. StaMPS exports put dates in one."""
    points = table.data[["easting", "northing"]].to_numpy()
    suspect = (points[:, 0] == points[:, 1]) & np.isin(points[:, 0], FILLS)
    if suspect.any() and (~suspect).sum() > 2:
        low, high = points[~suspect].min(axis=0), points[~suspect].max(axis=0)
        far = np.maximum(low - points, points - high).max(axis=1) > (high - low).max()
        table.skip(suspect & far, "its position is a placeholder such as 0, 0, far from the track")


def _as_options(message: str) -> str:
    """The table reader names the command's flags, which are for the stations, not for a track."""
    message = re.sub(r"--(columns|crs) (?=\S*[=,:]|plane)", r"\1=", message)
    return re.sub(r"--(columns|crs)", r"\1=", message)


def _with_unit_vectors(sheet: Sheet, layouts: dict[str, Found]) -> dict[str, Found]:
    """Without a header, the look vector is the three columns whose squares add up to one."""

    def fits(found: Found) -> bool:
        lengths = np.linalg.norm([sheet.numbers(found[name]) for name in VECTOR], axis=0)
        return bool(np.mean(np.abs(lengths - 1) < LENGTH_TOLERANCE) > 0.5)

    return {
        title: found for title, found in layouts.items() if VECTOR[0] not in found or fits(found)
    }


def _with_paired_sigma(sheet: Sheet, labels: list[str], found: Found) -> Found:
    """Take such a label as the sigma, unless it is the e of a look vector called e, n and u."""
    labels = [label.lower() for label in labels]
    value = labels[found["value"]] if labels and "value" in found else ""
    if "sigma" in found or _SIGMA_BESIDE.get(value) not in labels:
        return found
    index = labels.index(_SIGMA_BESIDE[value])
    if found.get(VECTOR[0]) == index and VECTOR[1] in found:
        return found
    return {name: other for name, other in found.items() if other != index} | {"sigma": index}
