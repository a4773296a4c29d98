"""Which stations each fold trains on, and which it tests."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array, Coordinates, Indices
from ..contract.inputs import Stations
from ..geodesy.surface import EARTH_RADIUS, Surface, longitude_latitude

#: The default blocks are sized so that about this many span the bulk of the network.
_BLOCKS = 25


class Fold(NamedTuple):
    test: Indices
    #: None for all stations that are not tested.
    train: Indices | None = None

    def training(self, count: int) -> Indices:
        """The rows to fit, out of so many."""
        return np.delete(np.arange(count), self.test) if self.train is None else self.train

    def failure(self, count: int, what: str, error: Exception) -> ValueError:
        """The error of a fit, with the fold in which it arose."""
        more = f" and {len(self.test) - 1} more" * (len(self.test) > 1)
        return ValueError(
            f"The fit to {len(self.training(count))} {what}, leaving out row {self.test[0]}{more}, "
            f"failed. {error}"
        )


def held_out_rows(folds: Sequence[Fold]) -> Indices:
    """The rows that the folds test, one fold after another."""
    return np.concatenate([fold.test for fold in folds])


def is_partition(folds: Sequence[Fold]) -> bool:
    """Whether no row is tested twice, and each fold trains on all the rows but its own."""
    rows = held_out_rows(folds)
    return len(np.unique(rows)) == len(rows) and all(fold.train is None for fold in folds)


class Plan(NamedTuple):
    """The options of :func:`geogrid.cross_validate` that hold for any kind of data."""

    cv: Any
    groups: Any
    block_size: float | None
    refit: bool | None
    outlier_threshold: float | None
    client: Any

    @property
    def holds_parameters(self) -> bool:
        """Whether the parameters are estimated once, from all the data."""
        return isinstance(self.cv, str) if self.refit is None else not self.refit

    def folds(self, stations: Stations, surface: Surface) -> list[Fold]:
        groups, in_blocks = self.groups, isinstance(self.cv, str) and self.cv == "blocks"
        if in_blocks and groups is None:
            groups = block_labels(stations.coordinates, surface, self.block_size)
        elif in_blocks or self.block_size is not None:
            raise ValueError("block_size goes with cv='blocks', and groups with any other cv.")
        plane = np.column_stack(stations.coordinates[:2])
        return choose_folds(self.cv, plane, stations.values, groups)


def choose_folds(cv: Any, table: Any, values: Array, groups: Any) -> list[Fold]:
    """The folds that ``cv`` stands for, none of which tests a station that it trains on."""
    count = values.shape[1]
    if groups is not None and np.shape(groups) != (count,):
        raise ValueError(f"groups has the shape {np.shape(groups)}. Give {count} labels.")
    if isinstance(cv, Integral) or (isinstance(cv, str) and cv in ("loo", "blocks")):
        return _dealt(np.arange(count) if groups is None else _numbered(groups), cv)
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise ValueError(
            f"cv={cv!r} is not known. Give 'loo', 'blocks', a number of folds, a scikit-learn or "
            "Verde splitter, or (train, test) pairs of row numbers; or for mixed observations, "
            "'tracks'."
        )
    if hasattr(cv, "split"):
        cv = cv.split(table, values.T, groups)
    folds = [_checked(split, count) for split in cv]
    if not folds:
        raise ValueError("cv gave no folds. If it is a generator, it may have been used already.")
    return folds


def _numbered(labels: Any) -> Indices:
    numbers, _ = pd.factorize(np.asarray(labels))
    if np.any(numbers < 0):
        raise ValueError(f"Row {numbers.argmin()} has no group. Give every station a label.")
    return numbers


def _dealt(numbers: Indices, cv: Any) -> list[Fold]:
    """A fold for each number, or for each remainder of them by ``cv``."""
    distinct = numbers.max() + 1
    size = distinct if isinstance(cv, str) else cv
    if not 2 <= size <= distinct:
        raise ValueError(
            f"cv={cv!r} does not suit {distinct} stations, groups or blocks. There must be at "
            "least two folds, and something in each."
        )
    order = np.argsort(numbers % size, kind="stable")
    return [Fold(test) for test in np.split(order, np.cumsum(np.bincount(numbers % size))[:-1])]


def _checked(split: Any, count: int) -> Fold:
    try:
        train, test = (np.arange(count)[np.asarray(rows)].ravel() for rows in split)
    except (IndexError, TypeError, ValueError) as error:
        raise ValueError(
            f"Each fold must be a pair (train, test) of row numbers below {count} ({error})."
        ) from None
    if not (train.size and test.size) or np.isin(test, train).any():
        raise ValueError(
            "A fold must train on some stations and test others. One of these has an empty side, "
            "or a station on both."
        )
    return Fold(np.unique(test), None if len(np.union1d(train, test)) == count else train)


def block_labels(coordinates: Coordinates, surface: Surface, size: float | None) -> Indices:
    """The number of the square block, ``size`` metres across, that holds each station."""
    if size is not None and not size > 0:
        raise ValueError(f"block_size={size} must be a positive number of metres.")
    if surface.curved and not surface.geographic:  # the metres are the ground's, not the map's
        coordinates = longitude_latitude(surface.sites(coordinates).position)
        surface = replace(surface, geographic=True)
    west, _, south, _ = surface.region(coordinates)
    scale = np.radians(EARTH_RADIUS) if surface.geographic else surface.unit
    east, north = coordinates[0] - west, coordinates[1] - south
    if surface.geographic:
        east = (east + 1e-9) % 360
    if size is None:  # a few remote stations should not set it
        width, height = (np.ptp(np.percentile(c, [2.5, 97.5])) for c in (east, north))
        width *= np.cos(np.radians(np.median(coordinates[1]))) if surface.geographic else 1
        size = scale * max(np.sqrt(width * height / _BLOCKS), max(width, height) / _BLOCKS) or 1.0
    row = np.floor(north * scale / size)
    if surface.geographic:  # each band of latitude is cut to its own length
        east = east * np.cos(np.radians(np.minimum(south + (row + 0.5) * size / scale, 90)))
    cells = np.column_stack([row, np.floor(east * scale / size)])
    return np.unique(cells, axis=0, return_inverse=True)[1].ravel()
