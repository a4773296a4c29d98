"""``geogrid velocities``: a table of velocities from daily positions."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .. import console, options


def velocities(
    series: Annotated[
        list[Path],
        Argument(
            metavar="SERIES...",
            help="Files or folders of positions: tenv3, tenv, pos, series, neu, or tables.",
        ),
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The table: a .csv file.")
    ] = Path("velocities.csv"),
    steps: Annotated[
        Path | None,
        Option(metavar="FILE", help="Possible steps: NGL's list, or a table of station and time."),
    ] = None,
    stations: Annotated[
        Path | None, Option(metavar="FILE", help="A table of station, longitude and latitude.")
    ] = None,
    units: Annotated[
        str | None, Option(metavar="UNIT", help="mm, cm, m or ft, for tables that give no unit.")
    ] = None,
    start: Annotated[
        str | None, Option(metavar="DATE", help="The first day to use, such as 2011-03-12 or 2011.")
    ] = None,
    end: Annotated[str | None, Option(metavar="DATE", help="The last day to use.")] = None,
    plot: options.Plot = None,
    station: Annotated[
        str | None, Option(metavar="NAME", help="The station that --plot draws.")
    ] = None,
) -> None:
    """Estimate velocities from daily positions.

    The table is an input of `geogrid strain` and `geogrid surface`.
    """
    from ...estimators.velocities import estimate_velocities, station_history
    from ...io.grids.writers import write_velocities
    from ...io.series import read_series
    from .. import outputs

    if station and not plot:
        raise ValueError("--station is for the figure. Give --plot FILE too.")
    if output.suffix.lower() != ".csv":
        raise ValueError(f"Cannot write {output}: the table is CSV. End its name with .csv.")
    files = [file for path in series for file in (path.iterdir() if path.is_dir() else [path])]
    outputs.check_outputs([*files, steps, stations], figure=plot, velocities=output)
    with console.working("Reading the series"):
        positions = read_series(series, stations=stations, units=units)
    names, days = positions["station"].values, positions.indexes["time"]
    console.say(f"Read {len(names):,} stations, from {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}")
    for note in positions.attrs["notes"].splitlines():
        console.say(f"  {note}")
    if plot and not station and len(names) > 1:
        raise ValueError(f"--plot draws one station. Name it, as in --station {names[0]}.")
    if plot:  # first, so that a mistaken name is reported before the long fit
        from ...plot.series import station_sheet

        station = station or str(names[0])
        history = station_history(positions, station, steps, start, end)
        outputs.save_figure(station_sheet(history, station), plot)
    table = estimate_velocities(positions, steps=steps, start=start, end=end)
    write_velocities(table.dropna(axis="columns", how="all"), "mm/yr", output)
    console.say(
        f"Wrote {output}: {len(table):,} stations, with {table['steps'].sum():,} steps "
        f"and {table['outliers'].sum():,} outlying days"
    )
