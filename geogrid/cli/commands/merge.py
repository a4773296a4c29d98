"""``geogrid merge``: several velocity fields as one table, in one reference frame."""

from pathlib import Path
from typing import Annotated

import typer

from .. import console, options
from ..velocities import SourceColumn, VelocityFiles


def merge(
    file: VelocityFiles,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="The table: .csv, or .gmt or .txt for `gmt psvelo -Se`. By default a .csv file "
            "named after the first input.",
        ),
    ] = None,
    per_site: Annotated[
        bool, typer.Option("--per-site", help="Give one row for each site: its weighted mean.")
    ] = False,
    plot: options.Plot = None,
    source_column: SourceColumn = None,
    format: options.Format = None,
    columns: options.Columns = None,
    units: options.VelocityUnits = None,
    crs: options.Crs = None,
    axes: options.Axes = None,
    encoding: options.Encoding = None,
    max_speed: options.MaxSpeed = None,
    exclude: options.Exclude = None,
) -> None:
    """Bring several velocity fields into the frame of the first.

    For a strain map, give the files to `geogrid strain`, which counts the errors of the frames.
    """
    from ...io.grids.writers import write_velocities
    from .. import outputs, sources
    from ..velocities import for_plotting

    reading = {"format": format, "columns": columns, "units": units, "encoding": encoding}
    files = sources.parse_files(file, source_column, **reading, max_speed=max_speed)
    output = output or outputs.default_output(files[0].path, "merged.csv")
    outputs.check_outputs([each.path for each in files], figure=plot, velocities=output)
    table, crs = sources.read(files, crs)
    sources.select(table, crs, exclude, None, None)
    if not sources.are_several(table):
        raise ValueError(
            "There is only one source, so nothing to merge. Give two files or more, or part one "
            "with --source-column."
        )
    vertical = bool(table.data["up"].count())
    model = sources.align(table, crs, axes, vertical=vertical)
    rows = (sources.one_per_site(model, table) if per_site else table).data
    write_velocities(for_plotting(rows, crs), table.units["east"], output)
    console.say(f"Wrote {output}: {len(rows):,} {'sites' if per_site else 'rows'}")
    if plot:
        sources.draw(table, crs, plot)
