"""``geogrid surface``: from scattered values of any scalar to a grid."""

from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import console, options, surfaces
from ..velocities import Method, make_estimator

if TYPE_CHECKING:
    from ...io.table import Table

_PANELS = [
    f"{name}{end}" for name in ("scalars", "tilt_east", "tilt_north") for end in ("", "_std")
]
#: A held-out residual of this many standard deviations is pointed out, be it a blunder or not.
_MISSED = 4.0
#: A surface is flat if it spreads by less than this share of the spread of the values.
_FLAT = 0.1


class SurfaceMethod(StrEnum):
    """The ways from scattered values to a surface."""

    multiquadric = "multiquadric"
    kriging = "kriging"
    triangulation = "triangulation"


#: The options that only some methods have.
_OWN_OPTIONS = {
    SurfaceMethod.multiquadric: ("kernel", "depth", "damping", "trend", "nodes"),
    SurfaceMethod.kriging: ("trend",),
    SurfaceMethod.triangulation: (),
}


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
    method: Annotated[
        SurfaceMethod,
        typer.Option(case_sensitive=False, help="`geogrid validate --scalar` ranks them for you."),
    ] = SurfaceMethod.multiquadric,
    label: Annotated[
        str | None,
        typer.Option(metavar="TEXT", help="What the values are, for the heading of their map."),
    ] = None,
    panel: options.Panel = None,
    width: options.Width = None,
    title: options.Title = None,
    overlay: options.Overlay = None,
    exclude: options.Exclude = None,
    fit_within: options.FitWithin = None,
    *,
    context: typer.Context,
) -> None:
    """Grid any scalar, such as subsidence rates, with its tilt and uncertainty.

    By default the surface is Hardy's multiquadric. Every parameter of the method is estimated from
    the data, and recorded in the output.
    """
    given = _given_options(context, method)
    if label and not plot:
        raise ValueError("--label is for the figure. Give --plot FILE too.")
    chosen_depth = surfaces.parse_depth(depth, ("best", "empirical", "cv"))
    chosen_trend = surfaces.parse_trend(trend, ("none", "constant", "affine"))
    from ...estimators.multiquadric.estimator import Multiquadric
    from ...io.scalars import read_scalar_table
    from .. import outputs, stations
    from ..extent import choose_extent, parse_resolution
    from ..figures import Drawing
    from ..network import question_degrees
    from ..products import WantedPoints

    window = parse_resolution(resolution)
    drawing = Drawing(plot, panel, width, title, overlay, _PANELS)
    output = output or outputs.default_output(file, "surface.nc")
    at_points = outputs.points_output(output, points)
    inputs = [file, points, like, mask, *(overlay or ())]
    outputs.check_outputs(inputs, grid=output, figure=plot, model=save_model, tables=[at_points])
    with console.working(f"Reading {file}"):
        table, crs = read_scalar_table(
            file, columns=columns, units=units, encoding=encoding, crs=crs
        )
    console.report(table)
    question_degrees(table, stations.positions(table))
    stations.select(table, crs, exclude, fit_within, region, like)
    coordinates = stations.positions(table)
    extent = choose_extent(coordinates, crs, region, spacing, max_distance, like=like, mask=mask)
    if len(table.data) < 4:
        raise ValueError(f"{file} has {len(table.data)} usable rows. A surface needs 4 or more.")
    drawing.read_overlays(crs, extent)
    wanted = points and WantedPoints.read(points, crs, coordinates, extent.max_distance, encoding)

    units = table.units.get("value")
    if method is SurfaceMethod.multiquadric:
        model: Any = Multiquadric(
            kernel=kernel.value,
            depth=chosen_depth,
            damping=damping,
            trend=chosen_trend,
            nodes=nodes,
            crs=crs,
            axes=axes and str(axes),
            units=units,
        )
    else:
        model = make_estimator(Method(method.value), crs, units, axes=axes)
        if "trend" in given:
            model.set_params(trend=chosen_trend)
    with outputs.cluster(scheduler):
        with console.working("Fitting"), stations.without_outlier_warnings():
            model.fit(coordinates, table.data["value"], sigma=table.data.get("sigma"))
        if method is SurfaceMethod.multiquadric:
            console.say(f"Fitted the {surfaces.describe(kernel, model.depth_)}.")
        elif method is SurfaceMethod.kriging:
            console.say("Fitted kriging.")
        else:
            console.say(f"Joined the stations into {len(model.triangles_):,} triangles.")
        scatter = stations.report_scatter(model, table)
        _report_held_out(model, table)
        stations.report_outliers(model, table, down_weighted=method is SurfaceMethod.kriging)
        _report_flatness(model, table)
        outputs.save_model(model, save_model, scatter)
        grid = outputs.save_grid(
            model, extent, output, scheduler=scheduler, attributes=scatter, resolution=window
        )
    outputs.summarize(grid)
    if wanted and at_points:
        wanted.save(model, grid, at_points)
    if plot:
        from ...plot.sheets import contour_sheet

        label = label or table.labels.get("value", "fitted surface")
        grid["scalars"].attrs["long_name"] = label
        if "scalars_std" in grid:
            error = f"{label}: standard deviation" if panel else "its standard deviation"
            grid["scalars_std"].attrs["long_name"] = error
        north, east = grid["scalars"].dims
        observed = table.data.rename(columns={"easting": east, "northing": north})
        sheet = partial(contour_sheet, variables="scalars", title=file.name)
        drawing.save(grid, sheet, stations=observed)


def _given_options(context: typer.Context, method: SurfaceMethod) -> list[str]:
    """The methods' own options that are on the command line. Those of another are refused."""
    given = []
    for name in _OWN_OPTIONS[SurfaceMethod.multiquadric]:
        source = context.get_parameter_source(name)
        if source is None or source.name == "DEFAULT":
            continue
        if name not in _OWN_OPTIONS[method]:
            owners = " or ".join(each for each, own in _OWN_OPTIONS.items() if name in own)
            raise ValueError(f"--{name} needs --method {owners}; {method} cannot use it.")
        given.append(name)
    return given


def _report_held_out(model: Any, table: "Table") -> None:
    """How well each station is predicted by the others, where that is quick to find."""
    import numpy as np

    from ..stations import name_stations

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
    is_missed = held.residual[0] ** 2 > _MISSED**2 * held.variance[0]
    if is_missed.any():
        names = name_stations(table, is_missed)
        console.say(f"  Over {_MISSED:g} sigma from what the others predict: {names}.")


def _report_flatness(model: Any, table: "Table") -> None:
    """The colours of a map stretch over any range, so a flat result must be called one."""
    some = table.data.iloc[:: len(table.data) // 3000 + 1]
    fitted = model.predict((some["easting"].to_numpy(), some["northing"].to_numpy()))
    if fitted.std() <= _FLAT * some["value"].std() or some["value"].nunique() == 1:
        mean = f"{fitted.mean():.3g} {model.units or ''}".strip()
        console.say(f"No spatial signal was found. The surface is flat, at the mean of {mean}.")
