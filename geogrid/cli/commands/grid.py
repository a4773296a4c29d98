"""``geogrid grid``: another grid of a saved model, with no new fit."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import console, options


def grid(
    model: Annotated[
        Path, typer.Argument(help="A model that --save-model, or save() in Python, wrote.")
    ],
    output: options.Output = None,
    plot: options.Plot = None,
    resolution: options.Resolution = None,
    region: options.Region = None,
    spacing: options.Spacing = None,
    like: options.Like = None,
    max_distance: options.MaxDistance = None,
    mask: options.Mask = None,
    gradients: options.Gradients = False,
    finite: Annotated[
        bool, typer.Option("--finite", help="Finite strain of displacements, as deform gives it.")
    ] = False,
    no_uncertainty: options.NoUncertainty = False,
    scheduler: options.Scheduler = None,
    points: options.Points = None,
    panel: options.Panel = None,
    width: options.Width = None,
    title: options.Title = None,
    overlay: options.Overlay = None,
) -> None:
    """Grid a saved model for another region, spacing or resolution.

    Nothing is estimated again, and the files of the data are not needed.
    """
    from ...estimators.loading import load
    from .. import outputs
    from ..extent import choose_extent, parse_resolution
    from ..figures import Drawing
    from ..products import WantedPoints

    window = parse_resolution(resolution)
    drawing = Drawing(plot, panel, width, title, overlay)
    output = output or outputs.default_output(model, "grid.nc")
    at_points = outputs.points_output(output, points)
    inputs = [model, like, mask, points, *(overlay or ())]
    outputs.check_outputs(inputs, grid=output, figure=plot, tables=[at_points])
    with console.working(f"Loading {model}"):
        fitted = load(model)
    domain = fitted._fit.domain
    if domain.covariates or (domain.surface.solid and domain.height is None):
        raise ValueError(
            f"{model} needs a height or covariates at each node. Grid it in Python, with "
            "geogrid.load(path).grid(extra_coords=...)."
        )
    stations, pixels = _places(fitted._fit)
    console.say(f"Loaded a {type(fitted).__name__} of {len(stations[0]):,} stations from {model}")
    if hasattr(fitted, "steady_"):
        console.say("  This grid is of its steady rates. For dates, use grid(times=...) in Python.")
    crs = domain.surface.crs and domain.surface.crs.srs
    extent = choose_extent(
        stations, crs, region, spacing, max_distance, like=like, mask=mask, tracks=pixels
    )
    drawing.read_overlays(crs, extent)
    wanted = points and WantedPoints.read(points, crs, stations, extent.max_distance, None, pixels)
    with outputs.cluster(scheduler):
        result = outputs.save_grid(
            fitted,
            extent,
            output,
            scheduler=scheduler,
            uncertainty=False if no_uncertainty else None,
            resolution=window,
            gradients=gradients,
            finite=finite,
        )
    if datum := result.attrs.get("datum"):
        console.say(f"Datum: {datum}")
    has_strain = "max_shear" in result
    (outputs.summarize_strain if has_strain else outputs.summarize)(result)
    if domain.reference:
        from ..geoid.summary import describe_grid

        describe_grid(fitted, result)
    if wanted and at_points:
        wanted.save(fitted, result, at_points, gradients=gradients, finite=finite)
    if plot:
        from ...plot.sheets import contour_sheet, strain_sheet

        if has_strain:
            sheet = partial(strain_sheet, units=domain.units)
            drawing.save(result, sheet, faults=outputs.fault_lines(fitted))
        else:
            sheet = partial(contour_sheet, variables=str(next(iter(result))))
            drawing.save(result, sheet, stations=stations)


def _places(fit: Any) -> tuple[Any, list[Any]]:
    """The coordinates of the stations, and those of each InSAR track's pixels."""
    import numpy as np

    domain, stations = fit.domain, fit.domain.positions
    pixels = [track.pixels.functional.position for track in getattr(fit, "tracks", ())]
    if pixels:
        others = [
            one.functional.position for one in fit.solution.data.sets if not one.shares_errors
        ]
        stations = np.vstack(others or pixels)
    first, *rest = (domain.surface.coordinates(p, domain.meridian) for p in (stations, *pixels))
    return first, rest
