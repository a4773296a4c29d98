"""Units of length, displacement and velocity."""

from typing import NamedTuple

#: The metres in each length that a table may be in.
METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048}


class Motion(NamedTuple):
    """A unit of length or of speed."""

    metres: float
    is_rate: bool

    @property
    def per_time(self) -> str:
        return "/yr" if self.is_rate else ""


MOTIONS = {
    name + suffix: Motion(METRES[name], bool(suffix))
    for suffix in ("/yr", "")
    for name in ("mm", "cm", "m")
}


def motion_unit(units: str) -> Motion:
    """Read the unit of a vector field.

    >>> motion_unit("mm/yr")
    Motion(metres=0.001, is_rate=True)
    """
    if units not in MOTIONS:
        raise ValueError(
            f"units={units!r} is neither a length nor a speed. Give one of {', '.join(MOTIONS)}."
        )
    return MOTIONS[units]
