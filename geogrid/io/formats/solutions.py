"""Geocentric positions and velocities as a table: what SINEX, SSC and Bernese files share."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..._wording import listed
from .source import Source, from_rows

_LABELS = ["x (m)", "y (m)", "z (m)", "vx (m/yr)", "vy (m/yr)", "vz (m/yr)"]
_ERROR_LABELS = [f"sigma v{axis} (m/yr)" for axis in "xyz"]
_CORRELATION_LABELS = ["corr xy", "corr xz", "corr yz"]
#: Solutions that differ by less than this many m/yr were tied to one velocity.
_SAME_VELOCITY = 1e-4


@dataclass
class SiteSolution:
    """One estimate of a site's position (m) and velocity (m/yr)."""

    line: int
    name: str
    site: str  # tells apart two monuments of one name
    position: list[float]
    velocity: list[float]
    covariance: np.ndarray | None = None  # of the velocity

    @property
    def variance(self) -> float:
        """The sum of the three variances. Zeros mean that nothing is known of them."""
        return np.inf if self.covariance is None else float(self.covariance.trace()) or np.inf


def from_solutions(format: str, solutions: list[SiteSolution]) -> Source:
    """A row for each site.

    A site gets a new solution after each jump in its position, and most often they all share one
    velocity. They are no independent measurements, so only the most precise is kept, or the last.
    """
    by_site = defaultdict(list)
    for solution in solutions:
        by_site[solution.site].append(solution)
    kept = {site: min(own[::-1], key=lambda one: one.variance) for site, own in by_site.items()}
    covariances = [one.covariance for one in kept.values() if one.covariance is not None]
    labels = _LABELS + (_ERROR_LABELS if covariances else [])
    if any(np.triu(covariance, 1).any() for covariance in covariances):
        labels += _CORRELATION_LABELS
    rows = {one.line: [*_numbers(one)[: len(labels)], one.name] for one in kept.values()}
    lines = (rows.get(line, []) for line in range(1, max(rows) + 1))
    source = from_rows(format, lines, [*labels, "station"])
    if several := [kept[site].name for site, own in by_site.items() if len(own) > 1]:
        source.notes.append(
            f"Of {len(solutions):,} solutions, kept the most precise one for each site. "
            f"Sites with several: {listed(several)}."
        )
    spread = {site: np.ptp([one.velocity for one in own], axis=0) for site, own in by_site.items()}
    if changed := [kept[site].name for site in kept if spread[site].max() > _SAME_VELOCITY]:
        source.notes.append(f"The velocity differs between the solutions of {listed(changed, 50)}.")
    return source


def _numbers(solution: SiteSolution) -> list[float]:
    covariance = np.full((3, 3), np.nan) if solution.covariance is None else solution.covariance
    with np.errstate(all="ignore"):
        sigma = np.sqrt(covariance.diagonal())
        correlation = (covariance / np.outer(sigma, sigma))[np.triu_indices(3, 1)]
    return [*solution.position, *solution.velocity, *sigma.tolist(), *correlation.tolist()]
