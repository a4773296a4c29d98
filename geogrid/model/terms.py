"""The terms that a model is the sum of.

    observation = functional of (a sum of terms) + noise

A random term is Gaussian and gives a covariance matrix. A fixed term has coefficients with no
prior, and gives their design matrix. The solvers and the likelihood ask for nothing else. An open
term stands for random terms whose hyperparameters are still to be estimated.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._storable import Storable
from .._typing import Array
from .functional import Functional

#: Hyperparameters by name. A name is any hashable value.
Parameters = dict[Any, float]


class Term(Storable):
    """A term that is ``signal`` is part of the field. Any other is an error of some instrument."""

    signal = False


class FixedTerm(Term, ABC):
    """A term that is linear in some coefficients, about which nothing is known beforehand."""

    @abstractmethod
    def columns(self, rows: Functional) -> Array:
        """The design matrix, (rows, coefficients), scaled so that its entries are about 1."""


@dataclass(frozen=True, kw_only=True)
class RandomTerm(Term, ABC):
    """A Gaussian term, of mean zero unless a kernel says otherwise. It is a frozen dataclass."""

    variance: float = 1.0

    @abstractmethod
    def covariance(self, left: Functional, right: Functional) -> Array:
        """The covariance between the rows of two functionals.

        Parameters
        ----------
        left, right : Functional
            What is read of the term.

        Returns
        -------
        array
            A new matrix (rows of left, rows of right), proportional to ``variance``.
        """

    def is_modulated_by(self, amplitude: Any) -> bool:
        """Tell which terms the derivatives by an amplitude's coefficients concern.

        Parameters
        ----------
        amplitude : Amplitude
            A factor that varies in space.

        Returns
        -------
        bool
            Whether this term is multiplied by it.
        """
        return False


@dataclass(frozen=True)
class SetError(RandomTerm):
    """A correlated error of one set of observations, which no other set or prediction reads."""

    #: The number of that set.
    owner: int

    @abstractmethod
    def correlation(self, left: Functional, right: Functional) -> Array:
        """The covariance between rows of that set, for a variance of 1."""

    def covariance(self, left: Functional, right: Functional) -> Array:
        if left.belongs_to(self.owner) and right.belongs_to(self.owner):
            return self.variance * self.correlation(left, right)
        return np.zeros((left.rows * len(left), right.rows * len(right)))


class Free(NamedTuple):
    """A hyperparameter to estimate. The search is in its logarithm, unless it is ``linear``."""

    start: float
    low: float
    high: float
    linear: bool = False
    #: The standard deviation of a normal prior about ``start``, in the scale of the search.
    spread: float = np.inf


class Steps(NamedTuple):
    """What an open term adds to the estimation. Each step takes a ``Guess`` and returns one."""

    #: Run on the first rough model, before outliers are sought.
    first: tuple[Callable[[Any], Any], ...] = ()
    #: Run once the kernel's smoothness and scales have been chosen.
    last: tuple[Callable[[Any], Any], ...] = ()
    #: Whether the field keeps a short scale even if the likelihood gains nothing by it.
    needs_short_scale: bool = False


class OpenTerm(Term, ABC):
    """Random terms whose hyperparameters are left to the likelihood."""

    @property
    def name(self) -> Hashable:
        """What tells this term's hyperparameters from those of any other in the model."""
        return self

    @abstractmethod
    def ranges(self) -> dict[Any, Free]:
        """The hyperparameters, under names of this term's own choosing."""

    @abstractmethod
    def terms(self, values: Parameters) -> list[RandomTerm]:
        """The terms for these values. The matrices of terms that compare equal are reused."""

    def steps(self) -> Steps:
        """Any estimation that this term needs beyond the search for its hyperparameters."""
        return Steps()

    def finished(self, terms: tuple[Term, ...], values: Parameters) -> tuple[Term, ...]:
        """All terms of the estimated model, with this term's own in the form to be solved."""
        return terms
