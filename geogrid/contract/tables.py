"""Stations in parts, such as the partitions of a Dask table, which need not fit in one process."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from sklearn.base import clone

from .._runtime import require_memory
from .._typing import Indices
from .._workers import Handle, Job, Workers
from .inputs import Stations, read_stations

#: Stations in memory are taken so many at a time, which bounds the temporary arrays.
_PART = 2**19


@dataclass(frozen=True, eq=False)
class Partitions:
    """Stations in parts. No result depends on where they were cut."""

    workers: Workers
    parts: list[Handle]
    #: For each part: the stations before it, and the user's rows before it. Then the totals.
    starts: Indices
    first_rows: Indices
    #: The stations that are outermost in some coordinate, in each part.
    outermost: Stations
    #: Gives all the stations at once. It needs no cluster.
    whole: Callable[[], Stations]
    is_in_memory: bool

    def __len__(self) -> int:
        return int(self.starts[-1])

    @classmethod
    def of(cls, stations: Stations) -> Partitions:
        """Stations in memory, all of which have a weight."""
        parts = stations.split(_PART)
        return cls._from_parts(Workers(), parts, partial(Stations.join, parts), is_in_memory=True)

    @classmethod
    def read(cls, arguments: Mapping[str, Any], model: Any) -> Partitions:
        """The arguments of ``fit``, as Dask's collections. They are read on the current client."""
        delayed, workers = _partitions(arguments, model), Workers.current()
        parts = workers.load(delayed, "Reading")
        return cls._from_parts(workers, parts, partial(_loaded, delayed), is_in_memory=False)

    @classmethod
    def _from_parts(
        cls, workers: Workers, parts: list[Handle], whole: Any, **rest: Any
    ) -> Partitions:
        sizes, rows, ends = zip(*workers.results((_summary, p) for p in parts), strict=True)
        if not sum(sizes):
            raise ValueError("There are no observations. Give at least one station.")
        used = np.flatnonzero(sizes)
        starts, first_rows = (np.cumsum([0, *n])[[*used, -1]] for n in (sizes, rows))
        outermost = Stations.join([ends[i] for i in used])
        return cls(workers, [parts[i] for i in used], starts, first_rows, outermost, whole, **rest)

    def jobs(self, function: Callable[[int, Stations], Any]) -> Iterator[Job]:
        """For each part, ``function(the user's number for its first row, its stations)``."""
        pairs = zip(self.first_rows.tolist(), self.parts, strict=False)
        return ((partial(function, first), part) for first, part in pairs)

    def sample(self, count: int) -> Stations:
        """So many stations at random, and the outermost ones, which give it the table's region."""
        chosen = np.random.default_rng(0).choice(len(self), min(count, len(self)), replace=False)
        chosen.sort()
        by_part = np.split(chosen, np.searchsorted(chosen, self.starts[1:-1]))
        jobs = (
            (itemgetter(own - start), part)
            for own, start, part in zip(by_part, self.starts, self.parts, strict=False)
        )
        return Stations.join([*self.workers.results(jobs), _outermost(self.outermost)])

    def gathered(self) -> Stations:
        """All the stations, in this process."""
        require_memory(
            500.0 * len(self),
            f"A fit of {len(self):,} stations in one process",
            "Only Kriging fits on a cluster, and not with blocks, faults, covariates or the dense "
            "solver. Use it, or thin the data.",
        )
        return self.whole()


def is_lazy(argument: Any) -> bool:
    """Whether this is one of Dask's tables, columns or arrays, or a tuple that holds one."""
    if isinstance(argument, tuple | list):
        return len(argument) <= 4 and any(map(is_lazy, argument))
    return "dask" in sys.modules and hasattr(type(argument), "to_delayed")


def _partitions(arguments: Mapping[str, Any], model: Any) -> list[Any]:
    """The stations of each partition, as one of Dask's delayed objects."""
    import dask

    counts = set()

    def cut(name: str, argument: Any) -> Callable[[int], Any]:
        if isinstance(argument, tuple | list) and len(argument) <= 4:
            items = [cut(name, item) for item in argument]
            return lambda number: tuple(item(number) for item in items)
        if not is_lazy(argument):
            if np.ndim(argument):
                raise ValueError(
                    f"Some arguments are Dask's, but {name} is in memory. Give all as columns of "
                    "one Dask table, or call compute() on the others."
                )
            return lambda number: argument
        if hasattr(argument, "rechunk") and argument.ndim > 1:
            argument = argument.rechunk(dict.fromkeys(range(1, argument.ndim), -1))
        # Optimising may merge partitions, and differently for each column.
        pieces = argument.to_delayed(optimize_graph=False)
        pieces = list(pieces.flat) if isinstance(pieces, np.ndarray) else pieces
        counts.add(len(pieces))
        return pieces.__getitem__

    cuts = {name: cut(name, argument) for name, argument in arguments.items()}
    if len(counts) > 1:
        raise ValueError(
            f"The arguments have {' and '.join(map(str, sorted(counts)))} partitions. Give columns "
            "of one Dask table, or arrays with the same chunks."
        )
    read = dask.delayed(partial(_read_partition, clone(model)))
    return [read(i, {name: own(i) for name, own in cuts.items()}) for i in range(counts.pop())]


def _read_partition(model: Any, number: int, arguments: dict[str, Any]) -> Stations | int:
    """Its stations or, if it has none with a weight, the number of its rows."""
    count = np.size(X[0]) if isinstance(X := arguments["X"], tuple) else len(X)
    weights = [w for name in ("sample_weight", "weights") if (w := arguments[name]) is not None]
    if not count or any(np.all(np.asarray(w) == 0) for w in weights):
        return count
    try:
        return read_stations(**arguments, model=model).with_weight()
    except ValueError as error:
        raise ValueError(f"In partition {number} of the Dask table: {error}") from None


def _loaded(delayed: list[Any]) -> Stations:
    import dask

    parts = dask.compute(*delayed)
    stations = Stations.join([part for part in parts if not isinstance(part, int)])
    kept = [np.zeros(part, bool) if isinstance(part, int) else part.kept for part in parts]
    return replace(stations, kept=np.concatenate(kept))


def _summary(part: Stations | int) -> tuple[int, int, Stations | None]:
    if isinstance(part, int):
        return 0, part, None
    return len(part), len(part if part.kept is None else part.kept), _outermost(part)


def _outermost(stations: Stations) -> Stations:
    """If the first coordinate is a longitude, its ends may lie on either side of 0° or 180°."""
    easting = stations.coordinates[0]
    axes = [*stations.coordinates, easting % 360, (easting + 180) % 360]
    return stations[np.unique([end(axis) for axis in axes for end in (np.argmin, np.argmax)])]
