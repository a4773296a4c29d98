"""Work on data in parts, which lie in this process or on the workers of a Dask cluster."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

from ._runtime import current_client, in_threads, progress, reported, serial_blas, thread_count

#: A result where it lies: the value itself in this process, and a future on a cluster.
Handle = Any
#: A function of one argument, and the handle of that argument or a list of handles.
Job = tuple[Callable[[Any], Any], Any]

#: With fewer jobs a thread than this, the threads are better shared within each job.
_JOBS_A_THREAD = 16


@dataclass(frozen=True, eq=False)
class _Held:
    """A result on a worker. It tells its size, by which Dask places tasks and spills to disk."""

    value: Any
    size: int

    def __sizeof__(self) -> int:
        return self.size


def _value(item: Any) -> Any:
    if isinstance(item, list):
        return [_value(each) for each in item]
    return item.value if isinstance(item, _Held) else item


def _on_worker(function: Callable[[Any], Any], argument: Any) -> _Held:
    value = function(_value(argument))
    return _Held(value, len(pickle.dumps(value, protocol=5)))


@dataclass(frozen=True)
class Workers:
    """Runs jobs in threads, or on the workers of a Dask client.

    Nothing is scattered to a cluster: each result follows from a task that the scheduler knows. So
    what a lost worker held is computed again.
    """

    client_id: str | None = None

    @classmethod
    def current(cls) -> "Workers":
        """Those of the current Dask client, if there is one."""
        return cls(getattr(current_client(), "id", None))

    @contextmanager
    def _client(self) -> Iterator[Any]:
        """A task that waits for others, as that of a lazy grid does, gives up its thread."""
        client = current_client()
        if _is_task():
            from distributed import worker_client

            with worker_client() as own:
                yield own
        elif client and client.id == self.client_id and client.status == "running":
            yield client
        else:
            raise ValueError(
                "This model is too large for one process, so it lies on the Dask cluster that "
                "fitted it, whose client is gone. Fit it again, and keep the client open."
            )

    def load(self, delayed: Sequence[Any], task: str) -> list[Handle]:
        """Compute some of Dask's delayed objects."""
        if self.client_id is None:
            import dask

            return list(dask.compute(*delayed))
        with self._client() as client:
            return _finished(client.compute(list(delayed)), task)

    def run(self, jobs: Iterable[Job], task: str | None = None) -> list[Handle]:
        """Do the jobs, and leave the results where they were computed."""
        jobs = list(jobs)
        if self.client_id is not None:
            with self._client() as client:
                return _finished(_submitted(client, jobs), task)
        if len(jobs) < _JOBS_A_THREAD * thread_count():
            muted = copy_context()  # the bar follows the jobs, and not the steps of each
            muted.run(progress.set, lambda *step: None)
            return [muted.run(*job) for job in _counted(jobs, task, len(jobs))]
        with serial_blas():
            return in_threads(lambda job: job[0](job[1]), jobs, task)

    def fetch(self, handles: list[Handle]) -> list[Any]:
        """Bring results to this process."""
        if self.client_id is None:
            return handles
        with self._client() as client:
            return _value(client.gather(handles))

    def results(self, jobs: Iterable[Job], task: str | None = None) -> list[Any]:
        """Do the jobs, and bring their results here."""
        return self.fetch(self.run(jobs, task))

    def shuffle(self, jobs: Iterable[Job], count: int, task: str) -> list[list[Handle]]:
        """Each job cuts its part into a dict of pieces, by number. List each number's pieces."""
        cut = self.run(jobs, task)
        numbers = self.results((tuple, pieces) for pieces in cut)
        pairs = [(n, pieces) for pieces, own in zip(cut, numbers, strict=True) for n in own]
        handles = self.run((itemgetter(n), pieces) for n, pieces in pairs)
        shuffled: list[list[Handle]] = [[] for _ in range(count)]
        for (number, _), handle in zip(pairs, handles, strict=True):
            shuffled[number].append(handle)
        return shuffled


def _counted(items: Iterable[Any], task: str | None, total: int) -> Iterable[Any]:
    return reported(items, task, total) if task else items


def _is_task() -> bool:
    from distributed import get_worker

    try:
        return bool(get_worker().get_current_task())
    except (ValueError, KeyError):
        return False


def _submitted(client: Any, jobs: Iterable[Job]) -> list[Any]:
    return [
        client.submit(partial(_on_worker, function), argument, pure=False)
        for function, argument in jobs
    ]


def _finished(futures: list[Any], task: str | None) -> list[Any]:
    """Wait for the futures, and raise the first error. Those left then are dropped."""
    from distributed import as_completed

    for future in _counted(as_completed(futures), task, len(futures)):
        if future.status in ("error", "cancelled"):
            future.result()
    return futures
