"""What was removed, how the control fits, and what the grid's heights mean."""

from typing import Any

import numpy as np
import xarray as xr

from ..._wording import length
from ...model.gravity.quantities import QUANTITIES
from .. import console
from .inputs import ControlPoints

#: So many control points leave enough to judge a plane through them.
_ENOUGH_FOR_A_PLANE = 5


def describe_fit(model: Any, control: ControlPoints | None, has_heights: bool) -> None:
    """Print the removals, the model of what they leave, and the control's part."""
    reference = model._fit.domain.reference
    terrain = reference and reference.terrain
    if reference and (reference.model or terrain):
        _describe_removal(model, reference, has_heights)
    if hasattr(model, "sides_"):
        console.say(f"Adjusted {len(model.sides_):,} sides; noise {model.noise_:.3g} E")
    else:
        console.say(f"Covariance: point masses from a depth of {model.kernel_.depth / 1e3:.3g} km")
        for name, noise in model.noise_.items():
            console.say(f"Noise of the {name}: {noise:.3g} {_units(name)}")
        for name, scale in model.noise_scale_.items():
            console.say(f"Noise of the {name}: {scale:.3g} times its sigmas")
    if control and "geoid" in control.table.data and reference and (reference.model or terrain):
        _describe_kind(control, bool(terrain))
    if control and getattr(model, "control_misfits_", None) is not None:
        _describe_misfits(model, control)


def _units(quantity: str) -> str:
    return QUANTITIES[quantity.removeprefix("control ")].units.replace("1e-9 s-2", "E")


def _describe_removal(model: Any, reference: Any, has_heights: bool) -> None:
    if reference.model:
        console.say(f"Global model: {reference.model}")
    if terrain := reference.terrain:
        rows, columns = terrain.heights.shape
        console.say(f"Terrain: {terrain}, {rows:,} x {columns:,} cells, {terrain.density:g} kg/m3")
        if not has_heights:
            console.say("  The stations have no heights, so they were put on the ground.")
        elif terrain.airborne:
            console.say("  The survey was taken as flown: most stations are well above the ground.")
        else:
            console.say("  The survey was taken as on the ground, and not as flown.")
    spreads = model.spreads_
    console.say("Standard deviation of the data:")
    console.tabulate(
        ["", *(name.replace("_", " ") for name in spreads)],
        [
            [f"{name} ({_units(name)})", *(f"{spread:.3f}" for spread in row)]
            for name, row in spreads.iterrows()
        ],
    )


def _describe_kind(control: ControlPoints, has_terrain: bool) -> None:
    if not has_terrain:
        console.say("Control: with no --terrain, normal and orthometric heights are treated alike.")
        return
    kinds = [("normal", "height_anomaly"), ("orthometric", "geoid_undulation")]
    (taken, _), (other, column) = kinds[::-1] if control.is_orthometric else kinds
    console.say(
        f"Control: h - H was taken to be for {taken} heights. For {other} ones, call its column "
        f"{column}, in the header or in --control-columns."
    )


def _describe_misfits(model: Any, control: ControlPoints) -> None:
    misfits, rows = model.control_misfits_, control.table.data.dropna(subset="geoid")
    console.say(
        f"Control less the gravimetric geoid, at {len(rows):,} point{'s' * (len(rows) > 1)}:"
    )
    about_mean, parts = misfits - misfits.mean(), [f"mean {misfits.mean():.3f} m"]
    if len(rows) > 1:
        parts.append(f"std {misfits.std(ddof=1):.3f} m about the mean")
    if len(rows) >= _ENOUGH_FOR_A_PLANE:
        surface = model._fit.domain.surface
        sites = surface.sites(
            (rows["easting"].to_numpy(), rows["northing"].to_numpy(), 0 * misfits)
        )
        flat = (sites.position - surface.centre) @ surface.frame[:2].T
        design = np.column_stack([np.ones(len(rows)), flat])
        left = misfits - design @ np.linalg.lstsq(design, misfits, rcond=None)[0]
        parts.append(f"{left.std(ddof=3):.3f} m about a plane")
    console.say(f"  {', '.join(parts)}")
    if len(rows) > 2:
        worst = np.abs(about_mean).argmax()
        name = rows["station"].iloc[worst] if "station" in rows else ""
        where = f"{name} on line {rows.index[worst]}".strip()
        console.say(f"  The worst is {where}, {about_mean[worst]:+.3f} m from the mean.")
    if error := model.control_error_:
        console.say(
            f"  The grid follows the control, by a correction of {error['std']:.3f} m that is "
            f"correlated over {length(error['length'])}."
        )


def describe_grid(model: Any, grid: xr.Dataset) -> None:
    """Say which variable is which and in what conventions, and warn of nodes beyond the terrain."""
    reference, attributes = model._fit.domain.reference, grid.attrs
    if reference and (terrain := reference.terrain):
        console.say(
            "geoid is the geoid proper (N), for orthometric heights. height_anomaly is the "
            "quasigeoid, for normal heights."
        )
        north, east = np.meshgrid(*(grid[dim] for dim in grid["geoid"].dims), indexing="ij")
        is_filled = grid["geoid"].notnull().to_numpy()
        if (is_beyond := ~terrain.covers((east[is_filled], north[is_filled]))).any():
            console.warn(
                f"{is_beyond.sum():,} of {is_beyond.size:,} nodes are beyond the terrain "
                f"{terrain}, so their heights and its effect there are not known. Give a smaller "
                "--region, or a wider terrain."
            )
    elif reference and reference.model:
        console.say(
            f"geoid is the height anomaly at a height of {model._fit.domain.height:,.0f} m. The "
            "geoid proper, and the height anomaly on the ground, need a terrain."
        )
    if "converts_heights" in attributes and "height_anomaly" in grid:
        console.say(f"  {attributes['converts_heights']} is the one that fits the control.")
    if "ellipsoid" in attributes:
        tides = attributes["tide_system"].replace("_", " ")
        console.say(f"Ellipsoid: {attributes['ellipsoid']}. Tide system: {tides}.")
        console.say(f"Zero-degree term: {attributes['zero_degree_term']}")
