"""``geogrid history``: from stations' positions to a cube of displacement and strain by date."""

from pathlib import Path
from typing import Annotated

from typer import Option

from .. import console, options
from ..series import End, Places, SeriesFiles, Start, Steps, Units, input_files, read_positions


def history(
    series: SeriesFiles,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The cube: .nc or .zarr.")
    ] = Path("history.nc"),
    times: Annotated[
        str | None, Option(metavar="DATES", help="The cube's dates: 2010-08-01,2010-09-15.")
    ] = None,
    every: Annotated[
        str | None,
        Option(
            metavar="INTERVAL",
            help="Between the cube's dates: 7d, 1mo or 1yr. By default there are up to 48.",
        ),
    ] = None,
    since: Annotated[
        str | None,
        Option(metavar="DATE", help="Count from this date. By default, from the first day."),
    ] = None,
    rate: Annotated[
        bool, Option("--rate", help="Give the mean rate per year between successive dates.")
    ] = False,
    transient: Annotated[bool, Option("--transient", help="Leave out the steady motion.")] = False,
    vertical: Annotated[
        bool, Option("--vertical", help="Fit the vertical as well as the horizontals.")
    ] = False,
    steps: Steps = None,
    stations: Places = None,
    units: Units = None,
    start: Start = None,
    end: End = None,
    exclude: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="Leave out these stations (A,B,C). It can be repeated."),
    ] = None,
    time_step: Annotated[
        str | None,
        Option(
            metavar="INTERVAL",
            help="The epochs over which positions are averaged: 1d, 1mo. By default a week, or "
            "what suits short or sparse records.",
        ),
    ] = None,
    resolution: options.Resolution = None,
    region: options.Region = None,
    spacing: Annotated[
        str | None,
        Option(
            "--spacing",
            "-I",
            metavar="STEP",
            help="Between nodes: 0.1 (degrees), 1m (arc-minute), 30s or 5km; EAST/NORTH for two. "
            "By default some 100 nodes a side.",
        ),
    ] = None,
    like: options.Like = None,
    max_distance: options.MaxDistance = None,
    mask: options.Mask = None,
    no_uncertainty: options.NoUncertainty = False,
    save_model: options.SaveModel = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Also draw maps by date: .png, .pdf, .svg, or a moving .gif."),
    ] = None,
    panel: Annotated[
        str | None,
        Option(
            metavar="VARIABLE", help="What to draw. By default the dilatation, or the vertical."
        ),
    ] = None,
    title: options.Title = None,
) -> None:
    """Grid displacement and strain through time, from stations' positions.

    The cube holds steady motion and transients, such as slow slip or compaction. Each station's
    steps and seasons are kept out of it.
    """
    from ...estimators.history.estimator import TimeKriging
    from .. import cubes, outputs
    from ..dates import choose_dates, parse_days
    from ..extent import choose_extent, parse_resolution
    from ..figures import Drawing
    from ..stations import without_outlier_warnings

    Drawing(plot, panel, None, title, None)  # refuses --panel and --title with no --plot
    window, days = parse_resolution(resolution), parse_days("--time-step", time_step)
    inputs = [*input_files(series), steps, stations, like, mask]
    outputs.check_outputs(inputs, cube=output, model=save_model, animation=plot)

    positions = read_positions(series, stations, units, start, end)
    positions = cubes.select(positions, exclude, vertical)
    variable = cubes.choose_panel(positions, panel, has_std=not no_uncertainty)
    dates, origins = choose_dates(positions.indexes["time"], times, every, since, rate)
    places = positions["longitude"].values, positions["latitude"].values
    extent = choose_extent(
        places, "EPSG:4326", region, spacing, max_distance, like=like, mask=mask, side=100
    )

    with console.working("Fitting"), without_outlier_warnings():
        model = TimeKriging(time_step=days).fit_series(positions, steps=steps)
    cubes.report_fit(model, positions, has_list=bool(steps))
    outputs.save_model(model, save_model)
    cube = cubes.save_cube(
        model,
        extent,
        output,
        variable,
        times=dates,
        since=origins,
        rate=rate,
        transient=transient,
        resolution=window,
        uncertainty=False if no_uncertainty else None,
    )
    cubes.summarize(cube)
    if plot:
        cubes.draw(cube, places, plot, variable, title=title, note=cubes.describe(cube, rate))
