"""The table of slip rates: each fault's means along its length, with all that makes them unsure."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from ..._typing import Array
from ...contract.domain import Domain
from ...contract.outputs.metadata import point_coordinates
from ...geodesy.moment import RIGIDITY, moment_units
from ...geodesy.units import MOTIONS
from ...model.faults.crustal import CrustalSlip
from ...model.faults.slip import SlipMotion
from ...model.faults.system import USUAL_DEPTH
from .slip import SlipPosterior

#: The data determine a rate if by themselves they would give it an error below this multiple of
#: the prior's, or below this share of the rate.
_SEEN_BESIDE_PRIOR, _SEEN_BESIDE_RATE = 1.5, 1 / 3
#: The usual error of a dip. The data give the shortening, which is dip slip times cos(dip).
_DIP_ERROR = np.radians(7)
#: The error of a rate that is only a guess, as a share of the scatter of all the rates.
_UNSEEN_SPREAD = 0.75
#: The rows of the arrays below.
RATE, RAKE, DEPTH, CREEP = range(4)


def rate_table(
    posterior: SlipPosterior, term: SlipMotion, estimate: CrustalSlip, domain: Domain
) -> xr.Dataset:
    system, sections = estimate.system, estimate.system.sections
    mean, covariance, is_seen = _moments(posterior, term, estimate)
    _show_the_map(mean, covariance, ~is_seen, estimate)
    (rate, rake, depth, creep), std = mean, np.sqrt(np.einsum("iin->in", covariance).clip(0))

    def propagated(*slopes: Array | float) -> Array:
        """A quantity's error, from its derivatives by the rate, rake, depth and creep."""
        slope = np.array(np.broadcast_arrays(*slopes))
        return np.sqrt(np.einsum("in,ijn,jn->n", slope, covariance, slope).clip(0))

    locked = 1 - creep
    width = np.bincount(sections.fault, sections.length / np.sin(sections.dip))
    moment = RIGIDITY * width * MOTIONS[domain.units].metres  # of unit depth and deficit
    moment_std = moment * propagated(depth * locked, 0, rate * locked, -depth * rate)
    columns = {
        "slip_rate": (rate, std[RATE], domain.units),
        "rake": (np.degrees(rake), np.degrees(np.arctan(std[RAKE])), "degree"),
        "locking_depth": (depth, std[DEPTH], "m"),
        "moment_rate": (moment * depth * rate * locked, moment_std, moment_units(domain.units)),
        "creep": (creep, std[CREEP], "1"),
        "slip_deficit_rate": (rate * locked, propagated(locked, 0, 0, -rate), domain.units),
    }
    variables: dict[str, Any] = {"name": ("fault", [fault.name for fault in sections.faults])}
    for name, (value, error, units) in columns.items():
        variables[name] = "fault", value, {"units": units}
        variables[f"{name}_std"] = "fault", error, {"units": units}
    mapped, mapped_std = system.mapped
    is_reversed = np.cos(rake - np.radians(sections.stated("rake"))) < 0
    is_other = abs(np.where(is_reversed, -rate, rate) - mapped) > 2 * np.hypot(
        std[RATE], mapped_std
    )
    variables |= {
        "seen": ("fault", is_seen),
        "mapped_rate": ("fault", mapped, {"units": domain.units}),
        "contradicted": ("fault", is_seen & (is_other | is_reversed & (rate > 2 * std[RATE]))),
        "id": ("fault", [fault.id or "" for fault in sections.faults]),
    }
    places = point_coordinates(domain.surface, "fault", *domain.coordinates(sections.middles)[:2])
    notes = " ".join([*system.notes, *posterior.cautions()])
    return xr.Dataset(variables, places, {"explained": posterior.explained(term), "notes": notes})


def _moments(
    posterior: SlipPosterior, term: SlipMotion, estimate: CrustalSlip
) -> tuple[Array, ...]:
    """Each fault's rate, rake in radians, depth and creep; their covariance; whether it is seen."""
    system, sections, centre = estimate.system, estimate.system.sections, estimate.prior[0]
    average = sparse.csr_array((sections.share, (sections.fault, np.arange(len(sections)))))
    # A fault's depth is the mean over the part that has stations near it, if there is one.
    is_near = system.deepening.sum(axis=1) > 0
    weights = average * (is_near | (average @ is_near == 0)[sections.fault])
    near = sparse.csr_array(weights / weights.sum(axis=1)[:, None])
    sums = [average @ system.slip[::2], average @ system.slip[1::2]]
    sums += [near @ system.deepening, average @ system.creeping]
    found, formal, doubt = posterior.of_sums(term, sums, sections.middles)
    strike_slip, dip_slip, deepening, creeping = found

    rate, rake = np.hypot(strike_slip, dip_slip), np.arctan2(dip_slip, strike_slip)
    deepening -= sums[DEPTH] @ estimate.estimate
    depth = np.round(near @ system.depth(estimate.estimate) * np.exp(deepening), 6)
    creep = np.clip(average @ system.creep(0 * centre) + creeping, 0, 1).round(12)
    jacobian = np.zeros_like(formal)
    jacobian[:2, :2] = [np.cos(rake), np.sin(rake)], [-np.sin(rake), np.cos(rake)] / rate
    jacobian[DEPTH, DEPTH], jacobian[CREEP, CREEP] = depth, 1
    formal, doubt = np.einsum("ain,kijn,bjn->kabn", jacobian, [formal, doubt], jacobian)

    modes = [estimate.of_modes(matrix) for matrix in sums[:2]]
    prior = np.sum(np.einsum("in,inm->nm", jacobian[RATE, :2], modes) ** 2, axis=1)
    size, spread = np.fmax([rate, np.sqrt(prior)], system.mapped)
    limit = np.maximum(_SEEN_BESIDE_PRIOR * spread, _SEEN_BESIDE_RATE * size)
    # The data give only the sum of faults that run side by side, and the prior gives it to one.
    beside = average @ np.max(sections.twins(USUAL_DEPTH) * rate[sections.fault], axis=1)
    shared = (beside - rate).clip(0) / 2
    is_seen = (1 / formal[RATE, RATE] - 1 / prior > 1 / limit**2) & (shared < limit)
    doubt[RATE, RATE] += np.isnan(system.mapped[0]) * shared**2
    # The prior draws a fault with no mapped rate toward zero, though it may be as fast as others.
    from_prior = np.isnan(system.mapped[0]) * formal[RATE, RATE] / prior
    by_dip = (
        _DIP_ERROR * np.sin(rake) * dip_slip * (average @ np.tan(sections.lean.clip(0, np.pi / 3)))
    )
    doubt[RATE, RATE] += (_UNSEEN_SPREAD * from_prior * rate.std()) ** 2 + by_dip**2
    of_depth, of_creep = estimate.unmodelled_variances()
    doubt[DEPTH, DEPTH] += (depth * (near @ np.sqrt(of_depth))) ** 2
    doubt[CREEP, CREEP] += (average @ sections.in_segment) ** 2 @ of_creep
    return np.array([rate, rake, depth, creep]), formal + doubt, is_seen


def _show_the_map(mean: Array, covariance: Array, is_unseen: Array, estimate: CrustalSlip) -> None:
    """Put the map's rate and rake in place of those that the data do not determine."""
    (mapped, std), rake = estimate.system.mapped, estimate.system.sections.stated("rake")
    chosen = is_unseen & ~np.isnan(mapped)
    variance = np.maximum(std**2, covariance[RATE, RATE] + (mean[RATE] - mapped) ** 2)
    covariance[RATE, :, chosen] = covariance[:, RATE, chosen] = 0
    covariance[RATE, RATE, chosen], mean[RATE, chosen] = variance[chosen], mapped[chosen]
    chosen &= ~np.isnan(rake)
    mean[RAKE, chosen] = np.angle(np.exp(1j * np.radians(rake[chosen])))
