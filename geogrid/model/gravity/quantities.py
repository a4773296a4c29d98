"""The quantities of physical geodesy, as derivatives of the disturbing potential T.

The axes are those of the torsion balance: x north, y east, z down. Every quantity is

    (m·∇)^order · p(D) · T / r^k,    m = north + i east,    D = −r ∂/∂r,

a horizontal derivative times a polynomial in the radial one. Those of order 1 and 2 are complex,
and their real and imaginary parts make the two components. D multiplies degree l by l + 1.
"""

from dataclasses import dataclass

import numpy as np

GRAVITY = 9.80665  # m/s²: the γ of Bruns's formula, within 0.3% of normal gravity everywhere
GRAVITATION = 6.6743e-11  # G, in m³/(kg s²)
MGAL = 1e-5  # m/s²
EOTVOS = 1e-9  # 1/s²
EOTVOS_UNITS = "1e-9 s-2"  # CF has no eötvös
ARCSECOND = np.pi / 648_000  # radians


@dataclass(frozen=True)
class Quantity:
    """One linear functional of the disturbing potential."""

    components: tuple[str, ...]
    long_names: tuple[str, ...]
    units: str
    factors: tuple[float, ...]  # from SI to each component's unit and sign
    order: int = 0  # the order of the horizontal derivative
    # p(D) is the product of (D + shift) over these shifts. On the plane each factor is just ∂/∂z.
    shifts: tuple[int, ...] = ()

    @property
    def derivatives(self) -> int:
        """How many times the potential is differentiated."""
        return self.order + len(self.shifts)


QUANTITIES = {
    "geoid": Quantity(("geoid",), ("geoid height",), "m", (1 / GRAVITY,)),
    "deflection": Quantity(
        ("xi", "eta"),
        ("deflection of the vertical, north", "deflection of the vertical, east"),
        "arcsec",
        (-1 / (GRAVITY * ARCSECOND),) * 2,
        order=1,
    ),
    "gravity_anomaly": Quantity(
        ("gravity_anomaly",), ("gravity anomaly",), "mGal", (1 / MGAL,), shifts=(-2,)
    ),
    "gravity_disturbance": Quantity(
        ("gravity_disturbance",), ("gravity disturbance",), "mGal", (1 / MGAL,), shifts=(0,)
    ),
    "gradient": Quantity(
        ("w_xz", "w_yz"),
        ("northward gradient of gravity", "eastward gradient of gravity"),
        EOTVOS_UNITS,
        (1 / EOTVOS,) * 2,
        order=1,
        shifts=(1,),
    ),
    "curvature": Quantity(
        ("w_delta", "two_w_xy"),
        ("curvature gradient W_yy - W_xx", "curvature gradient 2 W_xy"),
        EOTVOS_UNITS,
        (-1 / EOTVOS, 1 / EOTVOS),
        order=2,
    ),
    "vertical_gradient": Quantity(
        ("w_zz",), ("downward gradient of gravity",), EOTVOS_UNITS, (1 / EOTVOS,), shifts=(0, 1)
    ),
}

#: The quantity that each component belongs to.
COMPONENTS = {part: name for name, quantity in QUANTITIES.items() for part in quantity.components}


def find_quantity(name: str) -> Quantity:
    """Return the quantity of this name, or raise a ValueError that lists the valid names."""
    if not isinstance(name, str) or name not in QUANTITIES:
        raise ValueError(f"Unknown quantity {name!r}. Choose from {', '.join(QUANTITIES)}.")
    return QUANTITIES[name]
