"""The stations of a table: their names, those that are left out, and those that do not fit."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .._wording import length, listed
from ..geodesy.surface import EARTH_RADIUS, Surface
from ..io.table import Table, name_lines
from . import console
from .extent import distance_outside, parse_length

#: A message names so many stations at most.
_NAMED = 8
#: The names of the components in a grid, and of their sigmas in a table.
_COMPONENTS = {
    "scalar": ("scalars", "sigma"),
    "east": ("east_component", "sigma_east"),
    "north": ("north_component", "sigma_north"),
    "up": ("vertical_component", "sigma_up"),
}


def positions(table: Table) -> tuple[Array, Array]:
    """The coordinates of a table of velocities or of a scalar."""
    x, y = ("longitude", "latitude") if "longitude" in table.data else ("easting", "northing")
    return table.data[x].to_numpy(), table.data[y].to_numpy()


def station_names(table: Table) -> pd.Series:
    """Each station's name, with its source if there are several.

    Its line stands in if it has no name, and is added if another of its source shares the name.
    """
    names = _given_names(table.data)
    lines = "line " + table.data.index.astype(str)
    source = table.data["source"] + ":" if "source" in table.data else ""
    is_shared = (source + names).duplicated(keep=False)
    return source + names.mask(is_shared, names + " (" + lines + ")").mask(names == "", lines)


def name_stations(table: Table, rows: Any) -> str:
    """Some stations for a message: all of a few, or the first of many and how many more."""
    if "source" not in table.data and (_given_names(table.data).iloc[rows] == "").all():
        return name_lines(table.data.index[rows], _NAMED)
    return listed(station_names(table).iloc[rows], _NAMED)


def rows_named(stations: pd.DataFrame, name: str) -> Array:
    """By the whole name or else, as for GLOBK's TEHN_GPS, by the part before an underscore."""
    names, name = _given_names(stations).str.casefold(), name.strip().casefold()
    whole = (names == name).to_numpy(bool) & bool(name)
    return whole if whole.any() else names.str.startswith(f"{name}_").to_numpy(bool)


def _given_names(stations: pd.DataFrame) -> pd.Series:
    return stations.get("station", pd.Series("", stations.index)).fillna("")


def select(
    table: Table,
    crs: str | None,
    exclude: Sequence[str] | None,
    within: str | None,
    region: str | None,
    like: str | None = None,
) -> None:
    """Take out of the table what ``--exclude`` and ``--fit-within`` leave out, and name it."""
    circles = [text for text in exclude or () if re.match(r"[-+−\d.e]+/[-+−\d.e]+(/|$)", text)]
    left_out = {f"in the circle {text}": _in_circle(table, crs, text) for text in circles}
    if lists := [text for text in exclude or () if text not in circles]:
        left_out["by name"] = _named(table, ",".join(lists))
    if within is not None:
        if not (region or like):
            raise ValueError("--fit-within is a distance from the region. Give --region too.")
        margin = 0.0 if re.fullmatch("0 ?(k?m)?", within) else parse_length(within)
        if math.isnan(margin):
            raise ValueError(
                f"--fit-within takes a length and its unit (100km) or 0, not {within}."
            )
        reason = f"beyond {length(margin)} from" if margin else "outside"
        outside = distance_outside(positions(table), crs, region, like)
        left_out[f"{reason} the region"] = outside > margin
    if not left_out:
        return
    for reason, rows in left_out.items():
        names = f": {name_stations(table, rows)}" if rows.any() else ""
        console.say(f"  Left out {rows.sum():,} {reason}{names}.")
    kept = ~np.any(list(left_out.values()), axis=0)
    if kept.sum() < 3:
        raise ValueError(
            f"That leaves {kept.sum()} of the {kept.size:,} stations, which is too few. Exclude "
            "fewer, or widen the region or --fit-within."
        )
    console.say(f"  Stations that are fitted: {kept.sum():,} of {kept.size:,}.")
    table.data = table.data[kept].copy()


def _named(table: Table, text: str) -> Array:
    """The stations in a list of names. "line 51" is that line, and "b:TEHN" is of the source b."""
    found, sources = {}, table.data.get("source", pd.Series("", table.data.index)).to_numpy()
    for name in [name.strip() for name in text.split(",") if name.strip()] or [text]:
        source, _, own = name.rpartition(":")
        if not (source and source in sources):
            source, own = "", name
        found[name] = rows_named(table.data, own) & ((sources == source) | (not source))
        line = re.fullmatch(r"line ?(\d+)", own)
        if line and not found[name].any():
            found[name] = (table.data.index == int(line[1])) & (sources == source)
    if unknown := [name for name, rows in found.items() if not rows.any()]:
        raise ValueError(
            f"--exclude names {listed(unknown)}, which is no station of {table.path}. Give names "
            f"such as {listed(station_names(table).iloc[:2])}, or a circle as X/Y/RADIUS."
        )
    return np.any(list(found.values()), axis=0)


def _in_circle(table: Table, crs: str | None, text: str) -> Array:
    *centre, size = text.replace("−", "-").split("/", 2)
    surface = Surface.around(crs, positions(table))
    try:
        middle = surface.sites(tuple(np.array(centre, float).reshape(2, 1))).position
    except ValueError:
        middle = np.full(3, np.nan)
    radius = parse_length(size)
    if not np.isfinite(middle + radius).all():
        raise ValueError(
            "--exclude takes a circle as X/Y/RADIUS, with longitude or easting first and a unit on "
            f"the radius, as in 51.4/35.7/30km; not {text}."
        )
    distance = np.linalg.norm(surface.sites(positions(table)).position - middle, axis=1)
    if surface.curved:  # from the chord to the arc
        distance = 2 * EARTH_RADIUS * np.arcsin(np.minimum(distance / (2 * EARTH_RADIUS), 1))
    if distance.min() > radius:
        raise ValueError(
            f"--exclude {text} holds no station: the nearest is {length(distance.min())} from its "
            "centre. Widen it, and give longitude or easting first."
        )
    return distance <= radius


@contextmanager
def without_outlier_warnings() -> Iterator[None]:
    """Silence the library's warnings of outliers. They give rows, and the summary gives names."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*outliers_")
        yield


def report_outliers(model: Any, table: Table, *, down_weighted: bool) -> None:
    """Name the stations in the model's ``outliers_``, the worst first."""
    if hasattr(model, "triangles_"):
        return  # it passes through every station, and judges none
    outliers = model.outliers_
    own = outliers[outliers["component"] != "lineofsight"]  # each track lists its own
    if "set" in own and "source" in table.data:  # from the row in a source to that in the table
        starts = np.flatnonzero(~table.data["source"].duplicated())
        own = own.assign(station=own["station"] + starts[own["set"]])
    rows = own.sort_values("factor", ascending=False, kind="stable")["station"].unique()
    if not len(rows):
        return
    action = "Down-weighted, since" if down_weighted else "Kept at full weight, although"
    names = name_stations(table, rows) + (f", {len(rows):,} in all" if len(rows) > _NAMED else "")
    console.say(f"  {action} their neighbours contradict them: {names}.")
    if not down_weighted:
        console.say("  If they are wrong, leave them out with --exclude, or use --method kriging.")


def report_scatter(model: Any, table: Table) -> dict[str, float]:
    """Print the fitted noise of a station with the median sigma, and return it as attributes."""
    fit = model._fit
    if hasattr(model, "triangles_") or not fit.field.uncertain:
        return {}  # such a model estimates no noise
    components = fit.domain.components
    sigmas = table.data.reindex(columns=[_COMPONENTS[each][1] for each in components])
    has_sigmas = fit.had_errors or ("source" in table.data and sigmas.notna().any(axis=None))
    usual = sigmas.astype(float).median().fillna(0).to_numpy() * has_sigmas
    scatter = np.sqrt(fit.noise_variance(usual[:, None] ** 2)[:, 0])
    found = {each: float(size) for each, size in zip(components, scatter, strict=True) if size > 0}
    if found:
        units = f" {model.units}" if model.units else ""
        sizes = [
            f"{size:.2g}{units} {each}".removesuffix(" scalar") for each, size in found.items()
        ]
        which = "Stations with the median sigma" if has_sigmas else "Stations"
        console.say(f"  {which} scatter about the smooth field by {', '.join(sizes)}.")
    return {f"{_COMPONENTS[each][0]}_scatter": size for each, size in found.items()}
