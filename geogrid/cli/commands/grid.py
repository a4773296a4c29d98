"""``geogrid grid``: another grid of a saved model, with no new fit."""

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
) -> None:
    """Grid a saved model for another region, spacing or resolution.

    Nothing is estimated again, and the files of the data are not needed.
    """
    from ...estimators.loading import load
    from .. import outputs
    from ..extent import choose_extent, parse_resolution

    width = parse_resolution(resolution)
    output = output or outputs.default_output(model, "grid.nc")
    outputs.check_outputs([model, like, mask], grid=output, figure=plot)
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
    crs = domain.surface.crs and domain.surface.crs.srs
    extent = choose_extent(
        stations, crs, region, spacing, max_distance, like=like, mask=mask, tracks=pixels
    )
    with outputs.cluster(scheduler):
        result = outputs.save_grid(
            fitted,
            extent,
            output,
            scheduler=scheduler,
            uncertainty=False if no_uncertainty else None,
            resolution=width,
            gradients=gradients,
            finite=finite,
        )
    if datum := result.attrs.get("datum"):
        console.say(f"Datum: {datum}")
    has_strain = "max_shear" in result
    (outputs.summarize_strain if has_strain else outputs.summarize)(result)
    if plot:
        from ...plot.sheets import contour_sheet, strain_sheet

        if has_strain:
            sheet = strain_sheet(result, units=domain.units, faults=outputs.fault_lines(fitted))
        else:
            sheet = contour_sheet(result, str(next(iter(result))), stations=stations)
        outputs.save_figure(sheet, plot)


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
