"""The nodes of a multiquadric surface: where they go, and the point masses below them."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils._param_validation import Interval

from .._typing import Array, Coordinates, Indices
from ..geodesy.surface import Sites
from ..geodesy.units import MOTIONS
from ..model.kernel import Sources
from ..model.multiquadric import MASS_EFFECTS, Quadric
from ..model.trend import NoTrend
from ..solvers.solution import Expansion
from .inputs import read_points

NODES = [Interval(Integral, 1, None, closed="left"), "array-like", None]


def choose_nodes(
    nodes: Any, coordinates: Coordinates, sites: Sites, first: Indices | None = None
) -> Coordinates | None:
    """The coordinates that a ``nodes`` argument stands for: its own, or so many of the data's."""
    if nodes is None:
        return None
    if isinstance(nodes, Integral):
        chosen = _spread_out(sites, int(nodes), first)
        return tuple(axis[chosen] for axis in coordinates[:2])
    if isinstance(nodes, pd.DataFrame) or len(nodes) != 2 or not np.size(nodes[0]):
        raise ValueError("nodes must be a number, or a pair of arrays: (easting, northing).")
    return tuple(axis.copy() for axis in read_points(tuple(nodes)).coordinates)


def _spread_out(sites: Sites, count: int, first: Indices | None = None) -> Indices:
    """Up to ``count`` distinct sites, each the farthest from those before it.

    Up to half are taken from among the ``first``, if there are any.
    """
    position = (sites.position - sites.surface.centre).T.copy()
    distance, chosen = np.full(len(sites), np.inf), list[int]()
    same = (1e-9 * sites.surface.extent) ** 2
    for pool, limit in ((first, -(-count // 2)), (np.arange(len(sites)), count)):
        while pool is not None and pool.size and len(chosen) < limit:
            # The outermost comes first, so that the order of the rows does not matter.
            score = distance if chosen else np.sum(position**2, axis=0) + 1
            best = pool[score[pool].argmax()]
            if score[best] <= same:
                break
            chosen.append(best)
            np.minimum(
                distance, np.sum((position - position[:, [best]]) ** 2, axis=0), out=distance
            )
    return np.array(chosen)


def _coordinate_columns(sites: Sites, west: float) -> dict[str, Array]:
    """The sites' coordinates by name, with longitudes on the same turn as ``west``."""
    surface = sites.surface
    easting, northing = surface.coordinates(sites.position)
    if surface.geographic:
        easting = easting + 360 * np.round((west - easting.min()) / 360)
    return dict(zip(surface.dims[::-1], (easting, northing), strict=True))


def mass_table(
    kernel: object, sources: Sources, west: float, units: str | None, quantity: str | None = None
) -> pd.DataFrame:
    """The coefficients of a surface of heights, vertical rates or a gravity ``quantity``, in kg."""
    if not isinstance(kernel, Quadric) or kernel.shape not in ("reciprocal", "attraction"):
        raise ValueError(
            "Only the reciprocal kernel is a point mass. Fit with kernel='reciprocal'."
        )
    if len(sources.weights) > 1 or (quantity is None and units not in MOTIONS):
        raise ValueError(
            "Masses need vertical motion in a known unit. Fit one component with units='mm/yr', "
            "say, or name the gravity quantity=."
        )
    name, kilograms = "mass", MASS_EFFECTS[quantity or "geoid"][1]
    if quantity is None:  # eq. 45 reads a change of height as one of the geoid
        motion = MOTIONS[str(units)]
        name, kilograms = "mass_rate" if motion.is_rate else "mass", kilograms * motion.metres
    masses = kilograms * kernel.variance * sources.weights[0]
    return pd.DataFrame(
        _coordinate_columns(sources.sites, west) | {"depth": kernel.depth, name: masses}
    )


class OtherEffect(Expansion):
    """Another quantity of the masses that were fitted to one."""

    def __init__(self, fitted: Expansion, quantity: str, other: str) -> None:
        kernel, (shape, kilograms) = fitted.model.kernel, MASS_EFFECTS[other]
        assert isinstance(kernel, Quadric)
        other_kernel = replace(kernel, shape=shape) * (MASS_EFFECTS[quantity][1] / kilograms)
        self.model = replace(fitted.model, kernel=other_kernel, trend=NoTrend())
        self.data, self.design, self.sources = fitted.data, fitted.design, fitted.sources
        self.trend_coefficients, self.solver = np.zeros(0), fitted.solver
