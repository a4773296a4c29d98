"""``geogrid surface``: from scattered values of any scalar to a grid."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .. import console, options, surfaces

if TYPE_CHECKING:
    from ...estimators.multiquadric.estimator import Multiquadric
    from ...io.table import Table

#: A held-out residual of this many standard deviations is pointed out.
_SUSPECT = 4.0
#: A surface is flat if it spreads by less than this share of the spread of the values.
_FLAT = 0.1


def surface(
    file: Annotated[
        Path,
        typer.Argument(help="Columns: two coordinates and a value; perhaps a sigma and a name."),
    ],
    output: options.Output = None,
    plot: options.Plot = None,
    save_model: options.SaveModel = None,
    units: Annotated[
        str | None,
        typer.Option(
            metavar="UNIT", help="Of the values, such as mm/yr, if the file does not say."
        ),
    ] = None,
    kernel: surfaces.Kernel = surfaces.Shape.hyperboloid,
    depth: Annotated[
        str | None,
        typer.Option(
            metavar="LENGTH",
            help="Of the kernels: 7.6km; best or empirical for Hardy's rules; cv to "
            "cross-validate. Estimated by default.",
        ),
    ] = None,
    damping: surfaces.Damping = None,
    trend: Annotated[
        str, typer.Option(metavar="NAME", help="none, constant, affine, or a polynomial's degree.")
    ] = "constant",
    nodes: surfaces.Nodes = None,
    resolution: options.Resolution = None,
    points: options.Points = None,
    region: options.Region = None,
    spacing: options.Spacing = None,
    like: options.Like = None,
    max_distance: options.MaxDistance = None,
    mask: options.Mask = None,
    columns: options.Columns = None,
    crs: options.Crs = None,
    axes: options.Axes = None,
    encoding: options.Encoding = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Grid any scalar, such as subsidence rates, with its tilt and uncertainty.

    The surface is Hardy's multiquadric. Its depth and smoothing are estimated from the data, and
    recorded in the output.
    """
    chosen_depth = surfaces.parse_depth(depth, ("best", "empirical", "cv"))
    chosen_trend = surfaces.parse_trend(trend, ("none", "constant", "affine"))
    from ...estimators.multiquadric.estimator import Multiquadric
    from ...io.scalars import read_scalar_table
    from .. import outputs
    from ..extent import choose_extent, parse_resolution
    from ..network import question_degrees
    from ..products import WantedPoints

    width = parse_resolution(resolution)
    output = output or outputs.default_output(file, "surface.nc")
    at_points = outputs.points_output(output, points)
    outputs.check_outputs(
        [file, points, like, mask], grid=output, figure=plot, model=save_model, tables=[at_points]
    )
    with console.working(f"Reading {file}"):
        table, crs = read_scalar_table(
            file, columns=columns, units=units, encoding=encoding, crs=crs
        )
    console.report(table)
    coordinates = table.data["easting"].to_numpy(), table.data["northing"].to_numpy()
    question_degrees(table, coordinates)
    extent = choose_extent(coordinates, crs, region, spacing, max_distance, like=like, mask=mask)
    if len(table.data) < 4:
        raise ValueError(f"{file} has {len(table.data)} usable rows. A surface needs 4 or more.")
    wanted = points and WantedPoints.read(points, crs, coordinates, extent.max_distance, encoding)

    model = Multiquadric(
        kernel=kernel.value,
        depth=chosen_depth,
        damping=damping,
        trend=chosen_trend,
        nodes=nodes,
        crs=crs,
        axes=axes and str(axes),
        units=table.units.get("value"),
    )
    with outputs.cluster(scheduler):
        with console.working("Fitting"):
            model.fit(coordinates, table.data["value"], sigma=table.data.get("sigma"))
        console.say(f"Fitted the {surfaces.describe(kernel, model.depth_)}.")
        _report_held_out(model, table)
        _report_flatness(model, table)
        outputs.save_model(model, save_model)
        grid = outputs.save_grid(model, extent, output, scheduler=scheduler, resolution=width)
    outputs.summarize(grid)
    if wanted and at_points:
        wanted.save(model, grid, at_points)
    if plot:
        from ...plot.sheets import contour_sheet

        grid["scalars"].attrs["long_name"] = table.labels.get("value", "value")
        if "scalars_std" in grid:
            grid["scalars_std"].attrs["long_name"] = "its standard deviation"
        outputs.save_figure(
            contour_sheet(grid, "scalars", stations=coordinates, title=file.name), plot
        )


def _report_held_out(model: "Multiquadric", table: "Table") -> None:
    """How well each station is predicted by the others, where that is quick to find."""
    import numpy as np

    from ...io.table import name_lines

    held = model._fit.held_out(None) if len(table.data) <= 3000 else None
    if held is None or np.isnan(held.residual).all():
        return
    unit = f" {model.units}" if model.units else ""
    console.say(
        f"  Each station left out in turn: RMSE {np.sqrt(np.nanmean(held.residual**2)):.3g}{unit}, "
        f"where the values spread by {table.data['value'].std():.3g}{unit}."
    )
    # The mean of the others misses a station by n / (n − 1) times its distance from the mean.
    values = table.data["value"]
    if np.nanmean(held.residual**2) >= values.var() * len(values) / (len(values) - 1):
        console.say("  Their mean predicts them as well, so any pattern on the map may be noise.")
    suspect = held.residual[0] ** 2 > _SUSPECT**2 * held.variance[0]
    if suspect.any():
        console.say(
            f"  Kept, but more than {_SUSPECT:g} sigma from what the others predict: "
            f"{name_lines(table.data.index[suspect])}."
        )


def _report_flatness(model: "Multiquadric", table: "Table") -> None:
    """The colours of a map stretch over any range, so a flat result must be called one."""
    some = table.data.iloc[:: len(table.data) // 3000 + 1]
    fitted = model.predict((some["easting"].to_numpy(), some["northing"].to_numpy()))
    if fitted.std() <= _FLAT * some["value"].std() or some["value"].nunique() == 1:
        mean = f"{fitted.mean():.3g} {model.units or ''}".strip()
        console.say(f"No spatial signal was found. The surface is flat, at the mean of {mean}.")
