"""Observations as the engine sees them: linear functionals of a field, with values and errors.

Rows are in the order of the sets, and within a set by row and then by station: east over north.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import combinations_with_replacement
from operator import iadd
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._storable import Storable
from .._typing import Array, Indices
from ..geodesy.surface import Sites, Surface
from .functional import Functional, Sources
from .kernels.base import Kernel, Sum
from .symmetric import Block, assembled
from .terms import FixedTerm, RandomTerm, Term

T = TypeVar("T")


class Noise(NamedTuple):
    """The variance of an observation is (scale × its formal sigma)² + floor²."""

    scale: float = 1.0
    floor: float = 0.0


#: The noise of each group of observations. A group that is not named keeps its formal errors.
Noises = Mapping[str, Noise]
#: The rows, columns and values of the entries of a sparse matrix.
Entries = tuple[Indices, Indices, Array]


@dataclass(frozen=True, eq=False)
class Model(Storable):
    """observation = functional of (a sum of terms) + noise."""

    terms: tuple[Term, ...]
    noise: Noises = field(default_factory=dict)

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Model:
        return cls(record["terms"], {group: Noise(*n) for group, n in record["noise"].items()})

    def of_kind(self, kind: type[T]) -> list[T]:
        """The terms of one class."""
        return [term for term in (*self.random, *self.fixed) if isinstance(term, kind)]

    @cached_property
    def random(self) -> tuple[RandomTerm, ...]:
        """The random terms, with sums of kernels taken apart."""
        terms = (term for term in self.terms if isinstance(term, RandomTerm))
        return tuple(p for term in terms for p in (term.terms if isinstance(term, Sum) else [term]))

    @cached_property
    def kernel(self) -> Kernel:
        """The sum of the random terms that are signal."""
        kernels = tuple(term for term in self.random if isinstance(term, Kernel))
        return kernels[0] if len(kernels) == 1 else Sum(kernels)

    @property
    def fixed(self) -> tuple[FixedTerm, ...]:
        return tuple(term for term in self.terms if isinstance(term, FixedTerm))

    def covariance(self, left: Functional, right: Functional) -> Array:
        """The sum of the random terms' covariances between the rows of two functionals."""
        others = [term for term in self.random if not isinstance(term, Kernel)]
        terms = [self.kernel] * (len(others) < len(self.random)) + others
        return reduce(iadd, (term.covariance(left, right) for term in terms))

    def columns(self, rows: Functional) -> Array:
        """The columns of all fixed terms, side by side."""
        empty = np.zeros((rows.rows * len(rows), 0))
        blocks = [term.columns(rows) for term in self.fixed] or [empty]
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)

    def scaled(self, factor: float) -> Model:
        """The same predictions, with every variance multiplied."""
        root = np.sqrt(factor)
        random = (replace(term, variance=term.variance * factor) for term in self.random)
        noise = {name: Noise(a * root, b * root) for name, (a, b) in self.noise.items()}
        return Model((*random, *self.fixed), noise)


@dataclass(frozen=True, eq=False)
class Observed(Storable):
    """One set of observations: r numbers at each of n stations."""

    functional: Functional
    #: (r, n).
    values: Array
    #: The formal covariance: (r, r, n) of each station, or (r n, r n) of the whole set.
    errors: Array
    #: The noise group of each of the r rows.
    groups: tuple[str, ...]
    #: (r, n): a factor on the noise variance of each row, above 1 for an outlier.
    inflation: Array | None = None
    #: (n,): how many times each measurement is listed. Its copies share its weight.
    copies: Array | None = None
    #: (r, n): the index in ``groups`` of each number, for a set whose rows mix the groups.
    membership: Indices | None = None
    #: (n,): the number of each station among the rows that the user gave for this set.
    rows: Indices | None = None
    #: Whether neighbouring stations share most of their error, as the pixels of an image do. Their
    #: leave-one-out residuals are then too small to judge them, or the model, by.
    shares_errors: bool = False

    def __len__(self) -> int:
        return len(self.functional)

    def __getitem__(self, stations: Indices) -> Observed:
        if self.errors.ndim == 3:
            errors = self.errors[..., stations]
        else:
            rows = (len(self) * np.arange(len(self.values))[:, None] + stations).ravel()
            errors = self.errors[np.ix_(rows, rows)]
        return Observed(
            self.functional[stations],
            self.values[:, stations],
            errors,
            self.groups,
            None if self.inflation is None else self.inflation[:, stations],
            None if self.copies is None else self.copies[stations],
            None if self.membership is None else self.membership[:, stations],
            None if self.rows is None else self.rows[stations],
            self.shares_errors,
        )

    @property
    def owner(self) -> int:
        """The number of this set, by which the terms that are its own find it."""
        return 0 if self.functional.owner is None else int(self.functional.owner[0])

    @property
    def group_index(self) -> Indices:
        """The index in ``groups`` of each number, (r, n)."""
        if self.membership is not None:
            return self.membership
        return np.broadcast_to(np.arange(len(self.values))[:, None], self.values.shape)

    def of_group(self, group: str) -> Observed:
        """The components in one noise group, of plain observations at points."""
        rows = np.flatnonzero(np.array(self.groups) == group)
        index = rows if self.errors.ndim == 3 else np.flatnonzero(np.isin(self.group_index, rows))
        return Observed(
            replace(self.functional, channels=tuple(self.functional.channels[r] for r in rows)),
            self.values[rows],
            self.errors[np.ix_(index, index)],
            (group,) * len(rows),
            inflation=None if self.inflation is None else self.inflation[rows],
        )

    def noise(self, noises: Noises) -> Array:
        """The covariance of the noise, in the shape of ``errors``."""
        scale, floor = np.array([noises.get(group, Noise()) for group in self.groups]).T
        root = np.ones(self.values.shape) if self.inflation is None else np.sqrt(self.inflation)
        root = root if self.copies is None else root * np.sqrt(self.copies)
        scale, floor = scale[self.group_index] * root, floor[self.group_index] * root
        if self.errors.ndim == 3:
            return scale * scale[:, None] * self.errors + np.eye(len(floor))[..., None] * floor**2
        return np.outer(scale, scale) * self.errors + np.diag(floor.ravel() ** 2)


@dataclass(frozen=True, eq=False)
class Data(Storable):
    """Several sets of observations, with their stations numbered through."""

    sets: tuple[Observed, ...]

    def __len__(self) -> int:
        return sum(map(len, self.sets))

    def __getitem__(self, stations: Indices) -> Data:
        """The given stations, which must be in ascending order. Emptied sets are left out."""
        starts = np.cumsum([0, *map(len, self.sets)])
        pieces = np.split(stations, np.searchsorted(stations, starts[1:-1]))
        chosen = zip(self.sets, pieces, starts, strict=False)
        # A set that is whole stays the same object, and so keeps what was computed at its sites.
        return Data(tuple(s if p.size == len(s) else s[p - at] for s, p, at in chosen if p.size))

    @staticmethod
    def join(parts: Sequence[Data]) -> Data:
        """One set from several of the same kind, of plain observations with independent errors."""
        sets = [one for part in parts for one in part.sets]
        sites = Sites.join([one.functional.sites for one in sets])
        joined = Observed(
            Functional(sites, sets[0].functional.channels),
            np.hstack([one.values for one in sets]),
            np.concatenate([one.errors for one in sets], axis=-1),
            sets[0].groups,
        )
        factors = [Data((one,)).inflation.reshape(one.values.shape) for one in sets]
        is_plain = all(one.inflation is None for one in sets)
        return Data((joined if is_plain else replace(joined, inflation=np.hstack(factors)),))

    def rows_of(self, stations: Indices) -> Indices:
        """The indices, among all rows, of those that ``self[stations]`` holds."""
        rows, first = [], 0
        for one, span in self.spans():
            own = stations[(stations >= first) & (stations < first + len(one))] - first
            rows.append((np.arange(span.start, span.stop, len(one))[:, None] + own).ravel())
            first += len(one)
        return np.concatenate(rows)

    def spans(self) -> Iterator[tuple[Observed, slice]]:
        """Each set with its rows."""
        start = 0
        for one in self.sets:
            yield one, slice(start, start := start + one.values.size)

    @property
    def surface(self) -> Surface:
        return self.sets[0].functional.sites.surface

    @property
    def shares_errors(self) -> Array:
        """For each row, whether its set ``shares_errors``."""
        return np.concatenate([np.full(one.values.size, one.shares_errors) for one in self.sets])

    @property
    def is_correlated(self) -> bool:
        """Whether any set has a full error covariance between its stations."""
        return any(one.errors.ndim == 2 for one in self.sets)

    @cached_property
    def values(self) -> Array:
        return np.concatenate([one.values.ravel() for one in self.sets])

    @cached_property
    def station(self) -> Indices:
        """The station of each row."""
        starts = np.cumsum([0, *map(len, self.sets)])
        pairs = zip(self.sets, starts, strict=False)
        return np.concatenate([np.tile(np.arange(len(s)) + at, len(s.values)) for s, at in pairs])

    @cached_property
    def position(self) -> Array:
        return np.concatenate([one.functional.position for one in self.sets])

    @property
    def inflation(self) -> Array:
        factors = (
            np.ones(s.values.size) if s.inflation is None else s.inflation for s in self.sets
        )
        return np.concatenate([factor.ravel() for factor in factors])

    def inflated(self, factors: Array | None) -> Data:
        """The data with these factors on each row's noise variance, in place of earlier ones."""
        return Data(
            tuple(
                replace(
                    s, inflation=None if factors is None else factors[rows].reshape(s.values.shape)
                )
                for s, rows in self.spans()
            )
        )

    def group_rows(self) -> dict[str, Indices]:
        """The rows of each noise group."""
        rows: dict[str, list[Indices]] = {}
        for one, span in self.spans():
            index = np.r_[span].reshape(one.values.shape)
            for place, group in enumerate(one.groups):
                if (own := index[one.group_index == place]).size:
                    rows.setdefault(group, []).append(own)
        return {group: np.concatenate(parts) for group, parts in rows.items()}

    @property
    def formal_variances(self) -> Array:
        return np.concatenate([np.einsum("ii...->i...", s.errors).ravel() for s in self.sets])

    def noise_variances(self, model: Model) -> Array:
        return np.concatenate(
            [np.einsum("ii...->i...", s.noise(model.noise)).ravel() for s in self.sets]
        )

    def reduced(self, model: Model) -> Array:
        """The values less the model's prior mean."""
        means = [model.kernel.prior_mean(one.functional) for one in self.sets]
        return self.values - np.concatenate(means)

    def cross_covariance(self, terms: RandomTerm | Model, functional: Functional) -> Array:
        """The covariance between the functional's rows and those of the data."""
        blocks = [terms.covariance(functional, one.functional) for one in self.sets]
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)

    def signal(self, terms: RandomTerm | Model) -> Array:
        """The covariance of the rows without their noise."""
        if len(self.sets) == 1:
            return np.ascontiguousarray(self.cross_covariance(terms, self.sets[0].functional))
        return assembled(self.values.size, [(1.0, self.blocks(terms))])

    def blocks(self, terms: RandomTerm | Model) -> list[Block]:
        """The blocks of :meth:`signal` on and below its diagonal that are not zero."""
        pairs = combinations_with_replacement(list(self.spans())[::-1], 2)
        blocks = (
            Block(rows, columns, terms.covariance(one.functional, other.functional))
            for (one, rows), (other, columns) in pairs
        )
        return [block for block in blocks if block.values[0].any() or block.values.any()]

    def noise(self, model: Model) -> Entries:
        """The covariance of the noise."""
        entries = []
        for one, span in self.spans():
            noise = one.noise(model.noise)
            index = np.r_[span].reshape(one.values.shape if noise.ndim == 3 else -1)
            entries.append([a.ravel() for a in np.broadcast_arrays(index[:, None], index, noise)])
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        return rows, columns, values

    def covariance(self, model: Model) -> Array:
        matrix = self.signal(model)
        rows, columns, values = self.noise(model)
        matrix[rows, columns] += values
        return matrix

    def design(self, *terms: FixedTerm) -> Array:
        """The columns of the fixed terms at every row."""
        return np.vstack([Model(terms).columns(one.functional) for one in self.sets])

    def sources(self, coefficients: Array) -> list[Sources]:
        """Weights on the sites, from one coefficient for each row."""
        return [one.functional.spread(coefficients[rows]) for one, rows in self.spans()]
