"""Hardy's first way to the best depth: nonlinear least squares with fictitious observations."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from ..._runtime import require_memory
from ..._wording import warn
from ...model.data import Data, Model
from ...model.functional import Functional
from ...model.kernels.depth_rules import depth_by_rule, neighbours

#: The search runs from the formula's depth divided by this to that depth times this.
_RANGE = 10.0


def fictitious_depth(
    model_at: Callable[[float], Model], data: Data, nodes: Functional, deepest: float
) -> float:
    """Find the depth at which the surface best fits the data and fictitious observations.

    There is a fictitious observation midway between each pair of neighbouring stations, equal to
    the mean of their values. These penalise a surface that sags or overshoots between the stations.

    Every equation has the same weight. For a given depth the coefficients follow by linear least
    squares, so only the depth is searched for.
    """
    stations, values = data.sets[0].functional, data.sets[0].values
    start, end = neighbours(stations.sites)
    if not start.size:
        raise ValueError(
            "depth='fictitious' needs three stations or more that are not in a line. Give "
            "depth='best', or a depth in metres."
        )
    position = stations.sites.position
    middles = data.surface.sites_at((position[start] + position[end]) / 2)
    rows = stations, Functional(middles, stations.channels)
    observed = np.append(values, (values[:, start] + values[:, end]) / 2)
    require_memory(
        24.0 * observed.size * nodes.rows * len(nodes),
        f"depth='fictitious' on {len(nodes):,} nodes",
        "Use fewer nodes, or depth='best'.",
    )

    def misfit(log_depth: float) -> float:
        model = model_at(np.exp(log_depth))
        design = np.block([[model.covariance(one, nodes), model.columns(one)] for one in rows])
        design /= np.linalg.norm(design, axis=0) + 1e-300
        coefficients = linalg.lstsq(design, observed, lapack_driver="gelsy")[0]
        return float(np.sum((design @ coefficients - observed) ** 2))

    by_formula = depth_by_rule("best", nodes.sites)
    bounds = np.log([by_formula / _RANGE, min(by_formula * _RANGE, deepest)])
    best = optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 0.01}).x
    if np.abs(best - bounds).min() < 0.05:
        warn(
            f"The fictitious observations single out no depth: the search ended at its limit of "
            f"{np.exp(best):,.0f} m. Use depth='best', or leave the depth to be estimated."
        )
    return float(np.exp(best))
