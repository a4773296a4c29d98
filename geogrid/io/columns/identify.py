"""Which column is which. The user's word comes first, then the header, then a known order."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from ..._wording import listed
from ..text.sheet import Sheet
from .chosen import ColumnChoice, user_columns
from .common import EASTING, NORTHING, STATION
from .header import Header
from .layouts import (
    Narrow,
    UnknownColumnsError,
    are_alike,
    check_header,
    check_titles,
    choose_layout,
    disagrees,
)
from .names import Column, Found, example, label_meaning, lacking, match_labels
from .units import speed_units_in
from .words import Meaning

#: Revises the columns that were found by name, given the sheet and the labels.
Interpret = Callable[[Sheet, list[str], Found], Found]

#: Numbers that describe a point, and are not the value measured there if another column could be.
_DESCRIPTIVE = [
    EASTING,
    NORTHING,
    STATION,
    Column("height", ["height", "ellipsoidal height", "height ortho"]),
    Column("index", ["index", "no", "nr", "num", "number", "fid", "objectid", "gid"]),
    Column("time", ["year", "years", "date", "epoch", "start", "end", "span", "duration"]),
    Column("quality", ["coherence", "coh", "temporal coherence", "rms", "rmse", "count", "nobs"]),
]
_LARGEST_SIGMA = 10  # mm/yr, for a typical station


@dataclass(frozen=True)
class Request:
    """What a reader wants of a table. `read_table` explains the fields."""

    schema: Sequence[Column]
    layouts: Mapping[str, str] = field(default_factory=dict)
    columns: ColumnChoice | None = None
    format: str | None = None
    narrow: Narrow | None = None
    interpret: Interpret | None = None


class Identified(NamedTuple):
    """The columns of a table."""

    found: Found
    header: Header | None
    layout: str | None  # its title, if the columns were taken by their order
    warnings: list[str]


def identify(sheet: Sheet, header: Header | None, request: Request) -> Identified:
    """Find the columns that are wanted, or say what cannot be told and how to tell it."""
    schema, labels = request.schema, header.labels if header else []
    chosen, use_labels = Found(), not request.format
    if request.columns is not None:
        chosen, use_labels = user_columns(
            request.columns, header, schema, max(sheet.width, len(labels))
        )
    found = _by_label(sheet, labels, chosen, schema) if use_labels else chosen
    if request.interpret:
        found = request.interpret(sheet, labels if use_labels else [], found)
    if not lacking(found, schema):
        if not (header and use_labels):
            return Identified(found, header, None, [])
        found = _with_names(sheet, labels, found, schema)
        warnings = _rivals(sheet, header, found, chosen, schema)
        return Identified(found, header, None, warnings + _unnamed_sigmas(sheet, labels, found))
    not_found = UnknownColumnsError(_not_found(sheet, header, found, schema))
    if request.columns is not None or (header and header.binding and not request.format):
        raise not_found
    try:
        title, found = choose_layout(sheet, request.layouts, schema, request.format, request.narrow)
    except UnknownColumnsError as error:
        raise (not_found if header and not request.format else error) from None
    warning = None
    if request.format:
        if header and disagrees(match_labels(labels, schema), found):
            warning = (
                f"Line {header.lines[0]} has the columns in another order; --format overrules it."
            )
            header = None
    elif header is None:
        warning = check_titles(sheet, found, schema)
    elif (warning := check_header(sheet, header, found, schema)) is None:
        raise not_found
    header = header if len(labels) == sheet.width else None
    return Identified(found, header, title, [warning] if warning else [])


def _by_label(sheet: Sheet, labels: list[str], chosen: Found, schema: Sequence[Column]) -> Found:
    free = ["" if index in chosen.values() else label for index, label in enumerate(labels)]
    found = chosen | match_labels(free, [column for column in schema if column.name not in chosen])
    if open_names := [c.name for c in schema if c.any_name and c.name not in found]:
        found |= dict(zip(open_names, _leftover(sheet, labels, found), strict=False))
    by_name = {column.name: column for column in schema}
    for sigma in schema:
        owner = found.get(sigma.sigma_of)
        if sigma.name not in chosen and owner is not None and owner < len(labels):
            found = _pair_sigma(found, sigma, by_name[sigma.sigma_of], labels, free)
    return found


def _pair_sigma(
    found: Found, sigma: Column, owner: Column, labels: list[str], free: list[str]
) -> Found:
    """Give a column the sigma that is named after it, as Ve_std is after Ve."""
    label = labels[found[owner.name]]
    if (index := _own_sigma(label, free)) is not None:
        return {name: i for name, i in found.items() if i != index} | {sigma.name: index}
    # If the value is some other quantity, such as Vn, a sigma such as Su is not its own.
    is_other = sigma.name in found and owner.any_name and owner.rank(label) is None
    if is_other and label_meaning(labels[found[sigma.name]]).concepts != ("sigma",):
        return {name: i for name, i in found.items() if name != sigma.name}
    return found


def _leftover(sheet: Sheet, labels: list[str], found: Found) -> list[int]:
    """The one unclaimed column of numbers that could be the value, or else the one speed."""
    spare = [
        index
        for index, label in enumerate(labels)
        if label and index not in found.values() and "sigma" not in label_meaning(label).concepts
    ]
    spare = [index for index in spare if sheet.is_numeric(index)]
    if len(spare) > 1:
        spare = [index for index in spare if not match_labels([labels[index]], _DESCRIPTIVE)]
    if len(spare) > 1:
        spare = [index for index in spare if speed_units_in(labels[index])]
    return spare if len(spare) == 1 else []


def _own_sigma(label: str, labels: list[str]) -> int | None:
    """The column whose label is this one with "sigma" added, and perhaps "velocity" left out."""
    concepts, unknown = label_meaning(label)
    meanings = list(map(label_meaning, labels))
    for kept in (concepts, [concept for concept in concepts if concept != "velocity"]):
        sigma = Meaning(tuple(sorted([*kept, "sigma"])), unknown)
        if "sigma" not in kept and sigma in meanings:
            return meanings.index(sigma)
    return None


def _with_names(sheet: Sheet, labels: list[str], found: Found, schema: Sequence[Column]) -> Found:
    """If no label says "station", the first column of differing words has the stations' names."""
    if STATION not in schema or STATION.name in found or len(labels) != sheet.width:
        return found
    for index in sorted(set(range(sheet.width)) - set(found.values())):
        words = {cell for cell in sheet.column(index) if cell[:1].isalpha()}
        if 2 * len(words) > len(sheet.sample):
            return found | {STATION.name: index}
    return found


def _rivals(
    sheet: Sheet, header: Header, found: Found, chosen: Found, schema: Sequence[Column]
) -> list[str]:
    """Warn of other columns with as good a claim as those taken, such as rates in another frame."""
    warnings = []
    for column in schema:
        if column.name not in found or column.name in chosen:
            continue
        index = found[column.name]
        label = header.labels[index]
        if column.kind == "angle":
            _refuse_minutes_apart(label, header)
        rank = column.rank(label)
        rivals = [
            other
            for other, name in enumerate(header.labels)
            if other not in found.values() and rank is not None and column.rank(name) == rank
            if sheet.column(other) != sheet.column(index)
        ]
        twins = [other for other in rivals if header.labels[other] == label]
        if twins and header.binding and column.required:
            raise UnknownColumnsError(
                f"line {header.lines[0]}: {len(twins) + 1} columns are called {label}. "
                f"Choose one by its number, as in --columns {column.name}={index + 1}."
            )
        if rivals and column.kind != "text":
            warnings.append(
                f"Took column {index + 1} ({label}) as {column.name}, but it could be "
                f"{header.labels[rivals[0]]}. For that, give "
                f"--columns {column.name}={rivals[0] + 1}."
            )
    return warnings


def _unnamed_sigmas(sheet: Sheet, labels: list[str], found: Found) -> list[str]:
    """Warn if velocities have no sigmas, and two neighbouring columns have the look of them."""
    if not found.keys() & {"north", "vy"} or found.keys() & {"sigma_north", "sigma_y", "major"}:
        return []
    unused = [
        index
        for index, label in enumerate(labels)
        if index not in found.values() and not match_labels([label], _DESCRIPTIVE)
        if sheet.is_numeric(index) and (sheet.numbers(index) < _LARGEST_SIGMA).mean() > 0.5
    ]
    for first, second in pairwise(unused):
        if are_alike(sheet, first, second):
            return [
                f"No column is named as a sigma, so none was read. If {labels[first]} and "
                f"{labels[second]} are the sigmas of east and north, give "
                f"--columns sigma_east={first + 1},sigma_north={second + 1}."
            ]
    return []


def _refuse_minutes_apart(label: str, header: Header) -> None:
    """Whole degrees would put every station in the wrong place."""
    minutes = tuple(sorted([*label_meaning(label).concepts, "minutes"]))
    if "deg" in label.lower() and any(label_meaning(o).concepts == minutes for o in header.labels):
        raise UnknownColumnsError(
            f"line {header.lines[0]}: the minutes of {label} have a column of their own. Write "
            "the angle in one column, as 52.568 or 52°34'05\"."
        )


def _not_found(sheet: Sheet, header: Header | None, found: Found, schema: Sequence[Column]) -> str:
    names = lacking(found, schema)
    labels = listed(filter(None, header.labels), 30) if header else ""
    among = f" among {labels}, so the header was not understood" if header else ""
    return (
        f"line {(header.lines[0] if header else 0) or sheet.start + 1}: found no column for "
        f"{' or '.join(names)}{among}. Say which it is with --columns {names[0]}=COLUMN, or list "
        f"all in order, as in --columns {example(schema)}."
    )
