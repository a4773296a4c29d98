"""Stations' records on a regular calendar, and the model of what departs from steady motion.

    position = rate × time + seasons + the transient field + the common error + wander + white noise

Each component of the transient field has a Matérn covariance in space, and is a first-order
autoregression in time. A station's wander is a random walk, which also holds its offset and steps.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from .._storable import Storable
from .._typing import Array, Indices
from ..geodesy.surface import Sites
from .frames import SCALAR
from .kernels.base import Kernel

#: Years: the correlation times of the three motions that all stations share. The first two are
#: errors of the reference frame. The third cannot be told from a translation, and counts as one:
#: it is part of the field, and shares its activity.
COMMON_DURATIONS = np.array([1e-9, 0.1, 1e9])
#: Years. Over a shorter calendar, seasons cannot be told from a transient.
_SEASONS_SPAN = 2.0


@dataclass(frozen=True, eq=False)
class Records(Storable):
    """The mean of each of n stations' observations in each of T epochs, with k components."""

    sites: Sites
    #: (T,): the middle of each epoch in decimal years, evenly spaced.
    epochs: Array
    #: (T, n, k), and 0 where the weight is.
    values: Array
    #: (T, n): the mean time of the observations, and their weight, which is 1 for a usual epoch.
    times: Array
    weights: Array
    #: (T, n): the variance of a station's step since the epoch before.
    steps: Array

    def __getitem__(self, stations: Indices) -> Records:
        arrays = self.values, self.times, self.weights, self.steps
        return Records(self.sites[stations], self.epochs, *(a[:, stations] for a in arrays))

    @property
    def step(self) -> float:
        return float(self.epochs[1] - self.epochs[0])

    @property
    def _cycles(self) -> list[int]:
        """The seasons' cycles in a year. Epochs of several months would not resolve them."""
        return [1, 2] if np.ptp(self.epochs) >= _SEASONS_SPAN and self.step < 0.2 else []

    @cached_property
    def design(self) -> Array:
        """The columns (T, n, p) of a station's rate and of its seasons."""
        angles = 2 * np.pi * self.times[..., None] * self._cycles
        since = self.times[..., None] - self.epochs.mean()
        return np.concatenate([since, np.sin(angles), np.cos(angles)], axis=-1)

    def own_coefficients(self) -> Array:
        """Each station's rate and seasons, (n, p, k), by least squares between its steps."""
        count, design = len(self.sites), self.design.copy()
        stretch = (np.cumsum(self.steps > 0, axis=0) * count + np.arange(count)).ravel()
        weights = self.weights.ravel()
        for column in np.moveaxis(design, -1, 0):
            sums = np.bincount(stretch, weights * column.ravel())
            means = sums / np.bincount(stretch, weights).clip(1e-30)
            column -= means[stretch].reshape(column.shape)
        weighted = (design * self.weights[..., None]).transpose(1, 2, 0)
        normal = weighted @ design.swapaxes(0, 1) + np.diag(self.ridge())
        return np.linalg.solve(normal, weighted @ self.values.swapaxes(0, 1))

    def ridge(self) -> Array:
        """The prior precision of the design's coefficients, over that of the white noise."""
        return np.array([1e-6 * self.step**2] + [0.01] * 2 * len(self._cycles))

    def motion(self, coefficients: Array) -> Array:
        """That of some rates and seasons, (T, n, k)."""
        return (self.design.swapaxes(0, 1) @ coefficients).swapaxes(0, 1)

    def less(self, coefficients: Array) -> Records:
        """The records without these rates and seasons."""
        fitted = self.motion(coefficients)
        return replace(self, values=(self.values - fitted) * (self.weights > 0)[..., None])


@dataclass(frozen=True, eq=False)
class Transient(Storable):
    """The hyperparameters. Variances are those that are gained in one epoch."""

    #: A Matérn kernel; or the sum of two, if stations move by themselves far beyond their noise.
    kernel: Kernel
    #: The field's correlation time, in years.
    duration: float
    #: (T,): a factor on the kernel's variance, which is 1 in quiet times and more during an event.
    activity: Array
    #: (n,): each station's white noise in a usual epoch, and its wander.
    white: Array
    wander: Array
    #: (3,): the motions that all stations share. See `COMMON_DURATIONS`.
    common: Array

    @property
    def variance(self) -> float:
        return sum(term.variance for term in self.kernel.terms)

    def memory(self, step: float) -> float:
        """The share of the field that is left after one epoch."""
        return float(np.exp(-step / self.duration))

    def innovations(self, step: float) -> Array:
        """What each epoch adds to the field, in the kernel's variance. The first adds its past."""
        past = 1 / (1 - self.memory(step) ** 2)
        return np.append(self.activity[0] + past - 1, self.activity[1:])

    def variance_of(self, weights: Array, step: float) -> float:
        """The prior variance of a weighted sum over the epochs, in the kernel's variance."""
        response = lfilter([1], [1, -self.memory(step)], weights[::-1])[::-1]
        return float(self.innovations(step) @ response**2)

    def matrix(self, sites: Sites) -> Array:
        return self.kernel.matrix(sites, SCALAR, sites, SCALAR)[0, :, 0]


def parallel_axes(sites: Sites) -> Array:
    """The matrices (n, 2, 2) that bring east and north to the axes of the network's centre.

    Those are carried to each site along a great circle. Unlike east and north they are nearly
    parallel everywhere, so a vector's components along them can be treated as two scalars.
    """
    frame, up = sites.surface.frame, sites.axes[:, 2]
    cosines = np.einsum("ik,njk->nij", frame, sites.axes[:, :2])
    tilt = (up @ frame[:2].T) / (1 + up @ frame[2])[:, None]
    return cosines[:, :2] - tilt[:, :, None] * cosines[:, 2:]
