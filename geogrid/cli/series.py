"""What ``geogrid velocities`` and ``geogrid history`` share: their options, and the reading."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from .._wording import listed
from . import console

if TYPE_CHECKING:
    import xarray as xr

SeriesFiles = Annotated[
    list[Path],
    Argument(
        metavar="SERIES...",
        help="Files or folders of positions: tenv3, tenv, pos, series, neu, or tables.",
    ),
]
Steps = Annotated[
    Path | None,
    Option(metavar="FILE", help="Possible steps: NGL's list, or a table of station and time."),
]
Places = Annotated[
    Path | None, Option(metavar="FILE", help="A table of station, longitude and latitude.")
]
Units = Annotated[
    str | None, Option(metavar="UNIT", help="mm, cm, m or ft, for tables that give no unit.")
]
Start = Annotated[
    str | None, Option(metavar="DATE", help="The first day to use, such as 2011-03-12 or 2011.")
]
End = Annotated[str | None, Option(metavar="DATE", help="The last day to use.")]


def input_files(series: Sequence[Path]) -> Iterator[Path]:
    """The files that are named, and those in the folders that are."""
    for path in series:
        yield from path.iterdir() if path.is_dir() else [path]


def read_positions(
    series: Sequence[Path],
    stations: Path | None,
    units: str | None,
    start: str | None,
    end: str | None,
) -> "xr.Dataset":
    """Read the series, say what they hold, and keep the days from `start` to `end`."""
    from ..estimators.velocities import _window
    from ..io.series import read_series

    with console.working("Reading the series"):
        positions = read_series(series, stations=stations, units=units)
    first, last = positions.indexes["time"][[0, -1]].date
    console.say(f"Read {positions.sizes['station']:,} stations, from {first} to {last}")
    for note in positions.attrs["notes"].splitlines():
        console.say(f"  {note}")
    positions = _window(positions, start, end)
    if not positions.sizes["time"]:
        raise ValueError(f"--start and --end leave no data. Give dates from {first} to {last}.")
    return positions


def station_named(positions: "xr.Dataset", name: str) -> str:
    """The name of a station as its file has it. Case is ignored."""
    names = {str(each).upper(): str(each) for each in positions["station"].values}
    if name.upper() not in names:
        raise ValueError(f"There is no station {name}. Give one of {listed(names.values())}.")
    return names[name.upper()]
