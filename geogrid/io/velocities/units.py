"""The unit of the velocities in a file."""

import numpy as np
import pandas as pd

from ...geodesy.units import METRES
from ..columns import standard_unit
from ..columns.units import speed_units_in
from ..table import Table

_MILLIMETRES = {name: METRES[name] / METRES["mm"] for name in ("mm", "cm", "m")}
_MOTION = ["east", "north", "vx", "vy", "vz", "speed"]
_SIGMAS = ["sigma_east", "sigma_north", "sigma_x", "sigma_y", "sigma_z", "sigma_speed", "major"]
_SPEEDS = [*_MOTION, *_SIGMAS, "minor", "up", "sigma_up"]
#: The formats that define their unit.
_DEFINED = {"globk": "mm", "midas": "m", "pbo": "m"}
#: No plate moves at 0.3 m/yr, so anything faster is in mm/yr.
_FASTEST_PLATE = 0.3
#: No survey is good to 0.005 mm/yr, and none that is published is worse than 0.02 m/yr.
_BEST_IN_MM, _WORST_IN_M = 0.005, 0.02


def to_millimetres(table: Table, units: str | None, *, metres_likely: bool) -> None:
    """Convert all speeds, from the user's unit, the header's, the format's or a title's.

    Failing those, the size of the numbers decides. `metres_likely` is for a file whose positions
    are geocentric, where small speeds are in metres as the positions are.
    """
    present = [name for name in _SPEEDS if name in table.data]
    declared = {name: unit for name in present if (unit := _length_of(table.units.get(name, "")))}
    motion = [name for name in _MOTION if name in present]
    header_unit = next((table.units[name] for name in motion if name in declared), None)
    stated = True
    if units is not None:
        if (unit := _length_of(standard_unit(units))) is None:
            raise ValueError(
                f"--units {units} is not known. Use mm/yr, cm/yr or m/yr; for displacements, "
                "mm, cm or m."
            )
        if header_unit and _length_of(header_unit) != unit:
            table.warnings.append(f"The header says {header_unit}; --units overrules it.")
            declared = {}
    elif header_unit:
        unit = header_unit.removesuffix("/yr")
        if unit == header_unit:  # as Strain_2D writes it
            table.notes.append(f"{unit} taken as {unit}/yr (for displacements: --units {unit}).")
    elif "/" in (strange := table.units.get(motion[0], "")) or strange in METRES:
        raise table.error(f"the unit {strange} is not known. Give --units mm/yr, cm/yr or m/yr.")
    else:
        speed = pd.Series(np.hypot.reduce(table.data[motion].abs().to_numpy(), 1), table.data.index)
        unit = _DEFINED.get(table.layout or "") or _unit_from_titles(table, speed)
        stated = unit is not None
        unit = unit or _unit_from_size(table, speed, metres_likely)
    if "up" in present and "up" not in declared and "/" in table.units.get("up", "") and not units:
        table.warnings.append(f"Left out the verticals: {table.units['up']} is not a known unit.")
        table.data["up"] = np.nan
    per_year = "/yr" if units is None or "/" in standard_unit(units) else ""
    for name in present:
        table.data[name] *= _MILLIMETRES[declared.get(name, unit)]
    table.units |= dict.fromkeys(_SPEEDS, f"mm{per_year}")
    table.notes.append(f"Values in {unit}{per_year}{'' if stated else ' (or give --units)'}.")


def _length_of(unit: str) -> str | None:
    length = unit.removesuffix("/yr")
    return length if length in _MILLIMETRES else None


def _unit_from_titles(table: Table, speed: pd.Series) -> str | None:
    """The unit of speed that the text above the table mentions, if there is just one."""
    found = speed_units_in(table.preamble)
    if found == {"m/yr"} and speed.median() > _FASTEST_PLATE:
        raise table.error(
            f"the text above mentions m/yr, but speeds near {speed.median():.3g} look like mm/yr. "
            "Give --units m/yr or --units mm/yr."
        )
    return _length_of(found.pop()) if len(found) == 1 else None


def _unit_from_size(table: Table, speed: pd.Series, metres_likely: bool) -> str:
    if not 0 < speed.quantile(0.9, interpolation="lower") < _FASTEST_PLATE:
        return "mm"
    sigmas = table.data.filter(_SIGMAS).to_numpy()
    sigma = np.median(sigmas[sigmas > 0]) if (sigmas > 0).any() else np.nan
    if sigma >= _WORST_IN_M:
        return "mm"
    if metres_likely:
        return "m"
    line = speed.index[0]
    if sigma < _BEST_IN_MM:
        table.warnings.append(
            f"No unit is stated. Line {line} has a speed of {speed[line]:.3g} and the sigmas are "
            f"near {sigma:.2g}, so they were read as m/yr. Settle it with --units."
        )
        return "m"
    raise table.error(
        f"a speed of {speed[line]:.3g} could be in m/yr or in mm/yr, and the file does not say. "
        "Give --units m/yr or --units mm/yr."
    )
