"""``geogrid velocities``: a table of velocities from daily positions."""

from pathlib import Path
from typing import Annotated

from typer import Option

from .. import console, options
from ..series import (
    End,
    Places,
    SeriesFiles,
    Start,
    Steps,
    Units,
    input_files,
    read_positions,
    station_named,
)


def velocities(
    series: SeriesFiles,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The table: a .csv file.")
    ] = Path("velocities.csv"),
    steps: Steps = None,
    stations: Places = None,
    units: Units = None,
    start: Start = None,
    end: End = None,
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
    from .. import outputs

    if station and not plot:
        raise ValueError("--station is for the figure. Give --plot FILE too.")
    if output.suffix.lower() != ".csv":
        raise ValueError(f"Cannot write {output}: the table is CSV. End its name with .csv.")
    outputs.check_outputs([*input_files(series), steps, stations], figure=plot, velocities=output)
    positions = read_positions(series, stations, units, start, end)
    names = positions["station"].values
    if plot and not station and len(names) > 1:
        raise ValueError(f"--plot draws one station. Name it, as in --station {names[0]}.")
    if plot:  # first, so that a mistaken name is reported before the long fit
        from ...plot.series import station_sheet

        station = station_named(positions, station or str(names[0]))
        history = station_history(positions, station, steps)
        outputs.save_figure(station_sheet(history, station), plot)
    table = estimate_velocities(positions, steps=steps)
    write_velocities(table.dropna(axis="columns", how="all"), "mm/yr", output)
    console.say(
        f"Wrote {output}: {len(table):,} stations, with {table['steps'].sum():,} steps "
        f"and {table['outliers'].sum():,} outlying days"
    )
