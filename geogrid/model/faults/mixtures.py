"""Priors that are not Gaussian, and the Gaussians that stand in for them.

A slip rate is positive and has a heavy tail, and most faults do not creep at all. Each such prior
is a mixture of Gaussians. Expectation propagation (Minka 2001) replaces it by the one Gaussian that
gives the same posterior mean and variance, given all else that is known of that unknown.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._typing import Array


class Evidence(NamedTuple):
    """A Gaussian in each unknown, as its precision and that times its mean. It may be flat."""

    precision: Array
    shift: Array

    def of(self, chosen: slice | Array) -> Evidence:
        return Evidence(self.precision[chosen], self.shift[chosen])


class Mixture(NamedTuple):
    """The prior of n unknowns, each of k Gaussians. The arrays broadcast to (n, k)."""

    weights: Array
    means: Array
    stds: Array

    def _given(self, evidence: Evidence) -> tuple[Array, Array, Array]:
        """The posterior weight, mean and variance of each Gaussian."""
        tau, nu, prior = evidence.precision[:, None], evidence.shift[:, None], self.stds**2
        shrink = 1 / (1 + tau * prior)
        fit = shrink * (nu * nu * prior + self.means * (2 * nu - tau * self.means)) / 2
        with np.errstate(divide="ignore"):
            weights = softmax(np.log(self.weights) + np.log(shrink) / 2 + fit, axis=1)
        return weights, shrink * (self.means + nu * prior), shrink * prior

    def memberships(self, evidence: Evidence) -> Array:
        """The posterior probability of each Gaussian, (n, k)."""
        return self._given(evidence)[0]

    def moments(self, evidence: Evidence) -> tuple[Array, Array]:
        """The posterior mean and variance of each unknown."""
        weights, means, variances = self._given(evidence)
        mean = np.sum(weights * means, axis=1)
        return mean, np.sum(weights * (variances + (means - mean[:, None]) ** 2), axis=1)

    def stand_in(self, evidence: Evidence) -> Evidence:
        """The Gaussian prior that gives the same posterior.

        Where the posterior has two peaks that would take a negative precision, so it is held above
        that of a prior as wide as the unknown is large.
        """
        mean, variance = self.moments(evidence)
        precision = np.maximum(1 / variance - evidence.precision, 0.5 / (mean**2 + variance))
        return Evidence(precision, mean * (precision + evidence.precision) - evidence.shift)

    def learnt(self, evidence: Evidence, strength: float) -> Mixture:
        """The one row of weights that suits all the unknowns (empirical Bayes).

        The present weights count for as much as ``strength`` unknowns that are known exactly.
        """
        mixture = self
        for _ in range(20):
            counts = mixture.memberships(evidence).sum(axis=0) + strength * self.weights
            mixture = self._replace(weights=counts / counts.sum())
        return mixture
