"""The fit of ``geogrid strain``, and its part of the summary."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...contract.inputs import read_stations
from ...io.table import Table
from ...model.observations import Displacement, LineOfSight
from .. import console, sources
from ..stations import name_stations, report_outliers, report_scatter, without_outlier_warnings
from ..velocities import Method, fit_arguments


def check_verticals(table: Table) -> None:
    """Refuse too few verticals for a map, and name the stations that give only horizontals."""
    missing = table.data["up"].isna()
    if missing.all():
        raise ValueError(f"{table.path} has no verticals, or only placeholders. Omit --vertical.")
    if (count := np.sum(~missing)) < 3:
        raise ValueError(f"{table.path} has {count} verticals, and a map needs 3. Omit --vertical.")
    if missing.any():
        names = name_stations(table, missing.to_numpy())
        console.say(f"  Only the horizontals are used on {names}, which have no vertical.")


def ties_verticals(table: Table) -> bool:
    """Whether the stations have verticals, which tracks need to fix the mean uplift."""
    count = table.data["up"].count()
    console.say(f"  Stations with a vertical, which ties the tracks' own: {count or 'none'}.")
    return bool(count)


def fit(
    model: Any, method: Method, table: Table, tracks: Sequence[LineOfSight], *, vertical: bool
) -> dict[str, float]:
    """Fit the stations and any tracks, say what was found, and return the stations' scatter.

    A table of several sources is left in the frame of the first.
    """
    if not sources.are_several(table):
        scatter = _fit_one(model, method, table, tracks, vertical)
    elif method is Method.kriging:
        sources.fit(model, table, tracks, vertical=vertical)
        scatter = report_scatter(model, replace(table, data=sources.first_rows(table)))
    else:
        aligning = sources.align(table, model.crs, model.axes, vertical=vertical)
        sites = sources.one_per_site(aligning, table)
        console.say(f"The method {method} gets the aligned table, with one row for each site.")
        scatter = _fit_one(model, method, sites, tracks, vertical)
    if method is Method.kriging and model.blocks:
        _report_slip(model)
    return scatter


def _fit_one(
    model: Any, method: Method, table: Table, tracks: Sequence[LineOfSight], vertical: bool
) -> dict[str, float]:
    stations = table.data
    lacking = stations["up"].isna().to_numpy() & vertical
    if lacking.any():  # a sigma that is never read, so that the others are still used
        stations = stations.fillna({"sigma_up": stations["sigma_up"].max()})
    coordinates, data, errors = fit_arguments(stations, ("east", "north", "up")[: 2 + vertical])
    with console.working(f"Fitting {method}"), without_outlier_warnings():
        if not (lacking.any() or tracks):
            model.fit(coordinates, data, **errors)
        elif method is Method.kriging:
            model.fit_observations([Displacement(coordinates, data, **errors), *tracks])
        else:
            # `fit` refuses NaN, which these methods take for a vertical that is missing.
            checked = read_stations(coordinates, tuple(np.nan_to_num(data)), **errors)
            model._fit_stations(replace(checked, values=np.array(data)))
    console.say(_describe(method, model, has_sigmas=bool(errors)))
    scatter = report_scatter(model, table)
    report_outliers(model, table, down_weighted=method is Method.kriging)
    return scatter


def _describe(method: Method, model: Any, *, has_sigmas: bool) -> str:
    if method is Method.elastic:
        return (
            f"Fitted the elastic spline: softening {model.softening_length_ / 1e3:.3g} km, "
            f"damping {model.damping_:.3g}"
        )
    if method is Method.triangulation:
        return f"Joined the stations into {len(model.triangles_):,} triangles"
    scale, floor = model.noise_scale_["horizontal"], model.noise_floor_["horizontal"]
    formal = f"{scale:.2g} times the sigmas, and a floor of " if has_sigmas else ""
    return f"Fitted kriging: the noise is {formal}{floor:.2g} {model.units}"


def _report_slip(model: Any) -> None:
    try:
        slip = model.slip().median("point")
    except ValueError as error:
        console.say(f"  No slip is reported. {error}")
        return
    names = {"strike_slip": "right-lateral", "opening": "opening"}
    rows = [
        [f"{one.left.item()} | {one.right.item()}"]
        + [f"{one[name]:.2f} ± {one[f'{name}_std']:.2f}" for name in names]
        for one in (slip.isel(boundary=i) for i in range(slip.sizes["boundary"]))
    ]
    console.tabulate([f"median slip between blocks ({model.units})", *names.values()], rows)
