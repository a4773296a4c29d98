"""Placeholders, repeats, absurd values and impossible errors. Every change is reported."""

import numpy as np

from ..geodesy.surface import EARTH_RADIUS
from .table import Table, name_lines

_SAME_PLACE = 10.0  # metres
_SAME_VELOCITY = 0.025  # mm/yr: the rounding of published files


def screen_velocities(table: Table, *, geographic: bool, max_speed: float | None) -> None:
    """Make a table of velocities in mm/yr, or of displacements in mm, fit to be used."""
    limit = _skip_absurd(table, max_speed)
    _blank_placeholder_verticals(table, limit)
    _merge_repeats(table, np.radians(EARTH_RADIUS) if geographic else 1.0)
    _replace_impossible_errors(table)


def _skip_absurd(table: Table, limit: float | None) -> float:
    speed, unit = np.hypot(table.data["east"], table.data["north"]), table.units["east"]
    if limit is None:
        # Displacements near an earthquake rightly dwarf those far from it.
        limit = max(500.0, 20 * speed.median()) if unit == "mm/yr" else np.inf
    elif not limit > 0:
        raise ValueError(f"--max-speed must be above zero, not {limit}.")
    table.skip(speed > limit, f"faster than {limit:.4g} {unit} (to keep them, raise --max-speed)")
    return limit


def _blank_placeholder_verticals(table: Table, limit: float) -> None:
    up, sigma = table.data["up"], table.data["sigma_up"]
    known = up.notna()
    # Real measurements scatter by about their sigma. Zeros that went through a change of frame
    # are no longer exactly zero, but do not scatter.
    tiny = known.sum() >= 10 and (up.abs() < sigma / 5)[known].mean() > 0.9
    if known.any() and (tiny or (up[known] == 0).all()):
        table.notes.append("The verticals are placeholders, and were left out.")
        table.data[["up", "sigma_up"]] = np.nan
        return
    placeholder = (up.abs() > limit) | ((up == 0) & ((sigma <= 0) | (sigma >= 99)))
    if placeholder.any():
        lines = name_lines(up.index[placeholder])
        table.warnings.append(f"Left out the vertical on {lines}: a placeholder, or absurd.")
    table.data.loc[placeholder | ~known, ["up", "sigma_up"]] = np.nan


def _merge_repeats(table: Table, metres: float) -> None:
    """One solution listed twice is not two measurements. Two solutions for one site are."""
    data = table.data
    place, velocity = ["longitude", "latitude"], ["east", "north"]
    repeat = data.duplicated().to_numpy()
    named = (data["station"] != "").to_numpy()
    if named.any():
        values = data[place + velocity]
        offset = (values - values.groupby(data["station"]).transform("first")).abs()
        same_place = (offset[place].max(axis=1) * metres < _SAME_PLACE).to_numpy()
        same_velocity = (offset[velocity].max(axis=1) < _SAME_VELOCITY).to_numpy()
        again = named & data.duplicated("station").to_numpy()
        repeat = repeat | (again & same_place & same_velocity)
        for rows, difference in ((~same_place, "position"), (same_place, "velocity")):
            if (kept := again & rows & ~repeat).any():
                table.notes.append(
                    f"Kept {name_lines(data.index[kept])}: a name used before "
                    f"({data['station'][kept].iloc[0]}), with another {difference}."
                )
    if repeat.any():
        table.warnings.append(
            f"Merged {name_lines(data.index[repeat])} into earlier rows: "
            "the same station with the same velocity."
        )
        table.data = data[~repeat].copy()


def repair_sigmas(table: Table, name: str, values: str) -> None:
    """Put the median in place of a missing or impossible sigma. If all are, drop the column."""
    sigma = table.data[name]
    usable = sigma > 0
    if not usable.any():
        if sigma.notna().any():
            table.warnings.append(f"No {name} is above zero, so all were left out.")
        del table.data[name]
    elif (wrong := ~usable & table.data[values].notna()).any():
        table.data[name] = sigma.mask(wrong, median := sigma[usable].median())
        table.warnings.append(
            f"Set {name} to the median, {median:.3g}, on {name_lines(sigma.index[wrong])}: "
            "it was zero, negative or missing."
        )


def _replace_impossible_errors(table: Table) -> None:
    columns = table.data.columns
    for component in ("east", "north", "up"):
        repair_sigmas(table, f"sigma_{component}", component)
    data = table.data = table.data.reindex(columns=columns)
    if (wrong := data["correlation"].abs() >= 1).any():
        table.warnings.append(
            f"Set the correlation to 0 on {name_lines(data.index[wrong])}: "
            "it was not between -1 and 1."
        )
    data["correlation"] = data["correlation"].mask(wrong).fillna(0.0)
