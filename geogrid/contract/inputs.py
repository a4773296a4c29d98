"""The arguments of ``fit``, in either calling style, checked and brought to one form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._runtime import batches
from .._storable import Storable
from .._typing import Array, Coordinates, Indices
from .._wording import warn
from ..model.errors import component_table, formal_errors, require_finite
from ..model.points import Points, read_points


@dataclass(frozen=True, eq=False)
class Stations(Storable):
    """Observations at points."""

    coordinates: Coordinates
    #: (k, n).
    values: Array
    #: The formal covariance: (k, k, n) of each station, (k n, k n) of all, or None if not given.
    errors: Array | None
    #: Which of the user's rows these are, if some of weight zero were left out.
    kept: Array | None = None
    #: Whether the user has been warned of any fault in the coordinates, which is done only once.
    checked: bool = False

    def __len__(self) -> int:
        return self.values.shape[1]

    def __getitem__(self, index: Indices | slice) -> Stations:
        errors = self.errors
        if errors is not None and errors.ndim == 2:
            rows = np.arange(self.values.size).reshape(self.values.shape)[:, index].ravel()
            errors = errors[np.ix_(rows, rows)]
        elif errors is not None:
            errors = errors[..., index]
        coordinates = tuple(axis[index] for axis in self.coordinates)
        return Stations(coordinates, self.values[:, index], errors, checked=self.checked)

    def split(self, size: int) -> list[Stations]:
        """Views of so many stations at a time. Their ``kept`` share out the user's rows."""
        runs = batches(len(self), size)
        masks: Sequence[Any] = [None] * len(runs)
        if self.kept is not None:
            masks = np.split(self.kept, self.rows[size::size])
        return [replace(self[run], kept=kept) for run, kept in zip(runs, masks, strict=True)]

    @staticmethod
    def join(parts: Sequence[Stations]) -> Stations:
        """Stations with independent errors, one part after another."""
        coordinates = tuple(map(np.concatenate, zip(*(p.coordinates for p in parts), strict=True)))
        errors = [part.errors for part in parts if part.errors is not None]
        return Stations(
            coordinates,
            np.hstack([part.values for part in parts]),
            np.concatenate(errors, axis=-1) if errors else None,
            checked=parts[0].checked,
        )

    def select(self, components: slice) -> Stations:
        """Some of the components."""
        errors = self.errors
        if errors is not None and errors.ndim == 2:
            rows = np.arange(self.values.size).reshape(self.values.shape)[components].ravel()
            errors = errors[np.ix_(rows, rows)]
        elif errors is not None:
            errors = errors[components, components]
        return replace(self, values=self.values[components], errors=errors)

    def verticals(self) -> Stations:
        """The up component, at the stations that have one. At the others it is NaN."""
        return self.select(slice(2, 3))[np.flatnonzero(~np.isnan(self.values[2]))]

    @property
    def sigma(self) -> Array | None:
        """The formal standard deviations, (k, n)."""
        if self.errors is None:
            return None
        if self.errors.ndim == 2:
            return np.sqrt(np.diag(self.errors)).reshape(self.values.shape)
        return np.sqrt(np.einsum("iin->in", self.errors))

    def as_verde(self) -> tuple[Coordinates, Any, Any]:
        """Coordinates, data and weights, as Verde's own classes take them."""
        style, sigma = Points((), (len(self),)).styled, self.sigma
        if sigma is not None and not sigma.all():
            raise ValueError("Verde weighs by 1/σ², so no sigma may be zero. Give positive ones.")
        return self.coordinates, style(self.values), None if sigma is None else style(sigma**-2.0)

    @property
    def weighted(self) -> Indices:
        """The stations that are not wholly switched off by weights of zero."""
        sigma = self.sigma
        return np.arange(len(self)) if sigma is None else np.flatnonzero(np.isfinite(sigma).any(0))

    def with_weight(self) -> Stations:
        """Those stations alone."""
        rows = self.weighted
        kept = np.zeros(len(self), bool)
        kept[rows] = True
        return replace(self[rows], kept=kept)

    @property
    def rows(self) -> Indices:
        """The user's number for each station."""
        return np.arange(len(self)) if self.kept is None else np.flatnonzero(self.kept)


def read_values(y: Any, points: Points) -> Array:
    """Data in either style, as (k, n)."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    count = len(points.coordinates[0])
    if not count:
        raise ValueError("There are no observations. Give at least one station.")
    values = component_table(y, count, "data")
    require_finite(values, "data")
    return values


def read_weights(sample_weight: Any, weights: Any, shape: tuple[int, ...]) -> Array | None:
    """Weights under either name, as (k, n). Verde passes none as a tuple of None."""
    given = [
        item
        for item in (sample_weight, weights)
        if item is not None and not (isinstance(item, tuple) and all(i is None for i in item))
    ]
    if len(given) > 1:
        raise ValueError("sample_weight and weights are two names for one thing. Give only one.")
    if not given:
        return None
    table = component_table(given[0], shape[1], "weights", shape[0])
    require_finite(table, "weights")
    if np.any(table < 0) or not table.any():
        raise ValueError("A weight is 1/σ²: none may be negative, and not all zero.")
    return table


def _has_covariates(model: Any) -> bool:
    """Whether this estimator, or any within it, reads further columns of ``X``."""
    parameters = model.get_params() if hasattr(model, "get_params") else {}
    return any(name.endswith("covariates") and given for name, given in parameters.items())


def read_stations(
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    weights: Any = None,
    sigma: Any = None,
    correlation: Any = None,
    covariance: Any = None,
    model: Any = None,
) -> Stations:
    """The arguments of a model's ``fit``. A weight of zero becomes an infinite variance."""
    points = read_points(X)
    values = read_values(y, points)
    if points.shape is None and len(points.coordinates) > 3 and not _has_covariates(model):
        warn(
            f"X has {len(points.coordinates)} columns. The first are the coordinates, and the "
            "others are ignored."
        )
    table = read_weights(sample_weight, weights, values.shape)
    if table is not None:
        if sigma is not None or covariance is not None:
            raise ValueError("Give the errors once: as weights, as sigma or as covariance.")
        if np.any(table.any(axis=0) & ~table.all(axis=0)):
            raise ValueError(
                "A weight is zero for only some components of a station. To leave out one "
                "component, give it as NaN in a Displacement, to Kriging.fit_observations."
            )
        sigma = tuple(np.where(table > 0, table, 1) ** -0.5)
    errors = formal_errors(values.shape, sigma, correlation, covariance)
    if table is not None and errors is not None:
        errors[..., table[0] == 0] = np.inf
    return Stations(tuple(c.copy() for c in points.coordinates), values, errors)
