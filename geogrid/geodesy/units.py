"""Units of displacement and velocity, and of the strain that they give."""

from typing import NamedTuple

_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0}


class Motion(NamedTuple):
    """A unit of length or of speed."""

    metres: float
    is_rate: bool

    @property
    def per_time(self) -> str:
        return "/yr" if self.is_rate else ""


MOTIONS = {
    name + suffix: Motion(metres, bool(suffix))
    for suffix in ("/yr", "")
    for name, metres in _METRES.items()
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
