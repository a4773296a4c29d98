"""Velocities whose positions are in a .CRD file of the same name."""

from dataclasses import replace
from pathlib import Path

from ..columns.common import STATION
from ..columns.layouts import UnknownColumnsError
from ..positions import LATITUDE, LONGITUDE
from ..table import Table, read_table
from ..text.files import File
from .names import SCHEMA

_POSITION = ["longitude", "latitude"]
_NAME = replace(STATION, required=True)
WITHOUT_POSITIONS = [_NAME, *(c for c in SCHEMA if c.name not in ("station", *_POSITION))]


def add_positions(table: Table, encoding: str | None, error: UnknownColumnsError) -> None:
    """Look up the position of each station by its name. `error` says that the table has none."""
    name = File(table.path, b"").namesake(".crd")
    if name is None:
        raise UnknownColumnsError(
            f"{error} If the positions are in another table, put it beside this one as "
            f"{table.path.stem}.CRD."
        ) from None
    other = read_table(name, [_NAME, LONGITUDE, LATITUDE], encoding=encoding)
    if other.data[_POSITION].abs().median().max() > 360:
        raise other.error("the positions must be longitude and latitude. Name them in its header.")
    places = other.data.drop_duplicates().drop_duplicates("station", keep=False)
    table.data = table.data.join(places.set_index("station"), on="station")
    file = Path(name).name
    missing = table.data["longitude"].isna()
    if missing.all():
        raise table.error(f"none of its stations is in {file}. Put the right file beside it.")
    table.skip(missing, f"the station has no position in {file}, or several")
    table.labels = other.labels | table.labels
    table.units |= other.units
    table.notes.append(f"The positions are from {file}.")
    table.warnings += [f"{file}: {warning}" for warning in other.warnings]
