"""The posterior of some of a model's terms, whichever solver fitted the model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._runtime import batches
from .._typing import Array
from ..geodesy.surface import Sites
from ..model.data import Model
from ..model.functional import Functional, by_station

#: Stations are read in batches of this size, since each batch forms a joint covariance.
_BATCH = 128


class Moments(NamedTuple):
    """A posterior mean, and the covariance of its error."""

    mean: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class Part:
    """A sum of some terms of a model, as one dense solution sees it.

    It holds no data, so its methods can be sent to the workers of a cluster.
    """

    random: Model
    #: For each fixed term of the whole model, whether it is in the sum.
    has_fixed: tuple[bool, ...]

    def _design(self, dense: Any, rows: Functional) -> Array:
        """The model's design matrix, with zeros for the terms that are not in the sum."""
        pairs = zip(dense.model.fixed, self.has_fixed, strict=True)
        return np.hstack([term.columns(rows) * is_in for term, is_in in pairs])

    def mean(self, dense: Any, rows: Functional) -> Array:
        total = (self._design(dense, rows) @ dense.trend_coefficients).reshape(rows.rows, -1)
        for batch in batches(len(rows), 8 * _BATCH) if self.random.terms else ():
            some = rows[np.r_[batch]]
            kriged = dense.data.cross_covariance(self.random, some) @ dense.coefficients
            total[:, batch] += (kriged + self.random.kernel.prior_mean(some)).reshape(rows.rows, -1)
        return total

    def jointly(self, dense: Any, rows: Functional) -> Moments:
        design = self._design(dense, rows)
        if not self.random.terms:
            return _conditioned(dense, 0.0, None, design)
        cross = dense.data.cross_covariance(self.random, rows)
        mean, covariance = _conditioned(dense, self.random.covariance(rows, rows), cross, design)
        return Moments(mean + self.random.kernel.prior_mean(rows), covariance)

    def at(self, dense: Any, rows: Functional) -> Array:
        def table(some: Functional) -> Array:
            mean, joint = self.jointly(dense, some)
            own = np.einsum("injn->ijn", joint.reshape((some.rows, len(some)) * 2))
            return _table(dense, Moments(mean, own), self._design(dense, some))

        return np.concatenate([table(rows[np.r_[b]]) for b in batches(len(rows), _BATCH)], axis=-1)

    def coefficients(self, dense: Any, combinations: Array) -> Array:
        sums = np.vstack(list(combinations.swapaxes(0, 1)))
        is_own, product = self._own_columns(dense), partial(by_station, rows=combinations.shape[1])
        design = np.zeros((len(sums), len(is_own)))
        if self.random.terms:
            term: Any = self.random.terms[0]
            response = np.vstack([term.columns(one.functional) for one in dense.data.sets])
            weighted = term.variance * sums
            prior, cross = product(weighted, sums), weighted @ response.T
        else:
            design[:, is_own], prior, cross = sums, np.zeros(()), None
        return _table(dense, _conditioned(dense, prior, cross, design, product), design)

    def _own_columns(self, dense: Any) -> Array:
        one_station = dense.data.sets[0].functional[np.arange(1)]
        widths = [term.columns(one_station).shape[1] for term in dense.model.fixed]
        return np.repeat(self.has_fixed, widths)


def _conditioned(
    dense: Any,
    prior: Array | float,
    cross: Array | None,
    design: Array,
    product: Callable[[Array, Array], Array] = np.inner,
) -> Moments:
    """Universal kriging of quantities with this prior covariance, and this one with the data.

    ``product(a, b)`` gives the entries of a bᵀ that the covariance is to have.
    """
    cross = np.zeros((len(design), dense.data.values.size)) if cross is None else cross
    mean = cross @ dense.coefficients + design @ dense.trend_coefficients
    g, u, w = dense.factor.error_terms(cross, design @ dense.design.to_basis)
    return Moments(mean, prior + product(g, u) + product(u, g) - product(w, w))


def _table(dense: Any, groups: Moments, design: Array) -> Array:
    """Each group's mean beside its covariance, (k, 1 + k, n), with NaN if not estimable."""
    size = len(groups.covariance)
    table = np.concatenate([groups.mean.reshape(size, 1, -1), groups.covariance], axis=1)
    return np.where(dense.unseen(design, 1e-9).reshape(size, 1, -1), np.nan, table)


@dataclass(frozen=True, eq=False)
class Posterior:
    """A sum of terms given the data, as ``Solution.posterior`` returns it."""

    solution: Any
    part: Part

    def mean(self, rows: Functional) -> Array:
        """The estimate of each row, (r, n), without the cost of its errors."""
        return self.solution.blend(rows, rows, (rows.rows,), self.part.mean, "Predicting")

    def at(self, rows: Functional) -> Moments:
        """The estimate (r, n) and each station's covariance (r, r, n); NaN if not estimable."""
        return self._blended(rows, rows, rows.rows, self.part.at)

    def jointly(self, rows: Functional) -> Moments:
        """The estimate of all rows, (r n,), and their joint covariance."""
        return self.part.jointly(self.solution.spanning(rows), rows)

    def coefficients(self, combinations: Array, places: Sites) -> Moments:
        """Groups of weighted sums of one term's coefficients, as (k, n) and (k, k, n).

        ``combinations`` is (n, k, coefficients). ``places`` says where each group lies, so that
        large data can be asked near there. The term is fixed; or it is random and has ``columns``,
        whose coefficients are independent and have the term's ``variance``.
        """
        where, size = Functional(places, ()), combinations.shape[1]
        return self._blended(where, combinations, size, self.part.coefficients)

    def _blended(self, where: Functional, items: Any, size: int, work: Any) -> Moments:
        table = self.solution.blend(where, items, (size, 1 + size), work, "Uncertainty")
        return Moments(table[:, 0], table[:, 1:])
