"""Placeholders, repeats, absurd values and impossible errors. Every change is reported."""

import numpy as np
import pandas as pd

from ...geodesy.surface import EARTH_RADIUS, local_axes
from ..sigmas import is_placeholder, repair_sigmas, warn_of_wider_errors
from ..table import LEFT_OUT, Table, name_lines

_SAME_PLACE = 10.0  # metres
_SAME_VELOCITY = 0.025  # mm/yr: the rounding of published files
_LARGEST_SHIFT = 10.0  # mm/yr, between the origins of two frames


def screen_velocities(table: Table, *, geographic: bool, max_speed: float | None) -> None:
    """Make a table of velocities in mm/yr, or of displacements in mm, fit to be used."""
    limit = _skip_absurd(table, max_speed)
    _blank_unusable_verticals(table, limit, geographic)
    _merge_repeats(table, np.radians(EARTH_RADIUS) if geographic else 1.0)
    _replace_impossible_errors(table)
    warn_of_wider_errors(table, "sigma_east")


def _skip_absurd(table: Table, limit: float | None) -> float:
    speed, unit = np.hypot(table.data["east"], table.data["north"]), table.units["east"]
    if limit is None:
        # Displacements have no limit: those near an earthquake dwarf those far from it.
        limit = max(500.0, 20 * speed.median()) if unit == "mm/yr" else np.inf
    elif not limit > 0:
        raise ValueError(f"--max-speed must be above zero, not {limit}.")
    table.skip(speed > limit, f"faster than {limit:.4g} {unit} (to keep them, raise --max-speed)")
    return limit


def _blank_unusable_verticals(table: Table, limit: float, geographic: bool) -> None:
    """A station whose vertical cannot be used keeps its horizontals."""
    up, sigma = table.data["up"], table.data["sigma_up"]
    known = up.notna()
    stars = [line for name in ("up", "sigma_up") for line in table.overflowed.get(name, [])]
    overflowed = pd.Series(up.index.isin(stars), index=up.index)
    placeholder = _placeholders(up, sigma) if known.any() else known
    if known.any() and (placeholder[known].all() or (geographic and _only_shifted(table.data))):
        table.notes.append("The verticals are placeholders, and were left out.")
        table.data[["up", "sigma_up"]] = np.nan
        return
    unusable = {
        "it or its sigma overflowed its field": overflowed,
        "a placeholder, or absurd": (placeholder | (up.abs() > limit)) & ~overflowed,
    }
    for reason, rows in unusable.items():
        if rows.any():
            lines = name_lines(up.index[rows], LEFT_OUT)
            table.warnings.append(f"Left out the vertical on {lines}: {reason}.")
        table.data.loc[rows | ~known, ["up", "sigma_up"]] = np.nan


def _placeholders(up: pd.Series, sigma: pd.Series) -> pd.Series:
    """Which verticals were filled in, most often as zero with one large sigma, and not measured."""
    known, zero = up.notna(), up == 0
    # Measurements scatter by about their sigma. Zeros that went through a change of frame are no
    # longer exactly zero, but do not scatter.
    tiny = up.abs() < sigma / 5
    if zero[known].all() or (known.sum() >= 10 and tiny[known].mean() > 0.9):
        return known
    # Where only some are placeholders, they share one sigma that few measured ones have. It takes
    # three zeros or six tiny values to rule out chance.
    alike = pd.DataFrame({"tiny": tiny, "zero": zero})[known].groupby(sigma, dropna=False)
    share, count = alike.transform("mean"), alike["zero"].transform("size")
    filled = ((count >= 3) & (share["zero"] > 0.9)) | ((count >= 6) & (share["tiny"] > 0.9))
    # Or else they show as far more zeros than there are of any other value.
    too_many_zeros = zero.sum() > 4 * up[known & ~zero].value_counts().max()
    impossible_sigma = (sigma <= 0) | (sigma >= 99)
    shared = filled.reindex(up.index, fill_value=False) & (tiny | zero)
    return shared | (zero & (too_many_zeros | impossible_sigma)) | is_placeholder(up)


def _only_shifted(data: pd.DataFrame) -> bool:
    """Whether the verticals are zeros with one sigma, plus the shift of a change of frame."""
    data = data.dropna(subset=["up", "sigma_up"])
    up, sigma = data["up"], data["sigma_up"]
    if up.nunique() < 10 or sigma.max() > 1.02 * sigma.min() or (up.abs() > sigma).any():
        return False
    radial = local_axes(data["longitude"].to_numpy(), data["latitude"].to_numpy())[:, 2]
    shift = np.linalg.lstsq(radial, up, rcond=None)[0]
    misfit = (up - radial @ shift).std()
    return bool(np.linalg.norm(shift) < _LARGEST_SHIFT and misfit < _SAME_VELOCITY / 2)


def _merge_repeats(table: Table, metres: float) -> None:
    """One solution listed twice is not two measurements. Two solutions for one site are."""
    data = table.data
    # Only rows that share a name or a longitude can be repeats, and a large table has few.
    named_again = (data["station"] != "") & data["station"].duplicated(keep=False)
    data = data[named_again | data["longitude"].duplicated(keep=False)]
    place, velocity = ["longitude", "latitude"], ["east", "north"]
    repeat = data.duplicated().to_numpy()
    named = (data["station"] != "").to_numpy()
    if named.any():
        values = data[place + velocity]
        keys = data.filter(["station", "source"])
        offset = (values - values.groupby([keys[key] for key in keys]).transform("first")).abs()
        same_place = (offset[place].max(axis=1) * metres < _SAME_PLACE).to_numpy()
        same_velocity = (offset[velocity].max(axis=1) < _SAME_VELOCITY).to_numpy()
        again = named & keys.duplicated().to_numpy()
        repeat = repeat | (again & same_place & same_velocity)
        for rows, difference in ((~same_place, "position"), (same_place, "velocity")):
            if (kept := again & rows & ~repeat).any():
                table.notes.append(
                    f"Kept {name_lines(data.index[kept])}: a name used before "
                    f"({data['station'][kept].iloc[0]}), with another {difference}."
                )
    if repeat.any():
        table.warnings.append(
            f"Merged {table.name_rows(data.index[repeat])} into earlier ones: "
            "the same station with the same velocity."
        )
        table.data = table.data.drop(data.index[repeat])


def _replace_impossible_errors(table: Table) -> None:
    columns = table.data.columns
    for component in ("east", "north", "up"):
        repair_sigmas(table, f"sigma_{component}", component, spare=component == "up")
    data = table.data = table.data.reindex(columns=columns)
    wrong = data["correlation"].abs() >= 1
    if wrong.sum() > max(len(data) / 4, 2):
        table.warnings.append(
            f"Set every correlation to 0: in {wrong.sum():,} rows it was not between -1 and 1. "
            "If that column is something else, check the order with --columns."
        )
        wrong[:] = True
    elif wrong.any():
        table.warnings.append(
            f"Set the correlation to 0 on {name_lines(data.index[wrong])}: "
            "it was not between -1 and 1."
        )
    data["correlation"] = data["correlation"].mask(wrong).fillna(0.0)
