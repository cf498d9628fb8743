"""Run seeded replicates through joblib, with the same results for any number of workers."""

import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend

from rqr_plugin.exceptions import PluginError
from rqr_plugin.inference.workers import one_blas_thread, progress_bar

Task = Callable[[np.random.Generator], Any]

# Enough to hide the cost of sending data to a worker; few enough to keep all workers busy.
_BATCHES = 50


class ReplicateFailure(Exception):
    """A replicate has no usable result. The message completes "N replicates ..."."""


def stream(seed: int, index: int) -> np.random.Generator:
    """The random numbers of one replicate, wherever and whenever it runs."""
    return np.random.default_rng([seed, index])


class _StopSignal:
    """Tells worker threads, which cannot be killed, that the caller has gone."""

    def __init__(self) -> None:
        self.event = threading.Event()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        # A worker in another process is stopped by its backend, and gets a signal never set.
        return type(self), ()


# Dask hashes the callable, which its arrays would prevent if it compared by value.
@dataclass(frozen=True, eq=False)
class _Batch:
    """Holds the data as a callable, because Dask keeps a large argument on one worker only
    and cannot recover it if that worker dies."""

    task: Task
    seed: int
    stop: _StopSignal

    def __call__(self, first: int, last: int) -> list[Any]:
        # A worker in another process has a BLAS of its own.
        with one_blas_thread():
            return [self._one(i) for i in range(first, last) if not self.stop.event.is_set()]

    def _one(self, index: int) -> Any:
        try:
            return self.task(stream(self.seed, index))
        except ReplicateFailure as failure:
            return ReplicateFailure(str(failure))
        except (PluginError, MemoryError):
            raise
        except Exception as error:
            return ReplicateFailure(f"raised {type(error).__name__}: {error}")


def replicate_outcomes(
    task: Task,
    count: int,
    seed: int,
    n_jobs: int | None,
    label: str = "",
    show: bool | None = False,
) -> list[Any]:
    """Each replicate's result, or its `ReplicateFailure`, in order."""
    size = -(-count // _BATCHES)
    batch = _Batch(task, seed, _StopSignal())
    calls = (delayed(batch)(first, min(first + size, count)) for first in range(0, count, size))
    outcomes: list[Any] = []
    # The backend "multiprocessing" hands back only a finished list, so its bar fills at the end.
    form = (
        "generator" if get_active_backend(prefer="threads")[0].supports_return_generator else "list"
    )
    try:
        with one_blas_thread(), progress_bar(label, count, show) as bar:
            for done in Parallel(n_jobs, prefer="threads", batch_size=1, return_as=form)(calls):
                outcomes += done
                bar.update(len(done))
    finally:
        batch.stop.event.set()
    return outcomes


def run_replicates(
    task: Task,
    count: int,
    seed: int,
    n_jobs: int | None,
    label: str = "",
    show: bool | None = False,
) -> tuple[list[Any], dict[str, int]]:
    """The results of the replicates that succeed, in order, and the others counted by reason."""
    return sort_outcomes(replicate_outcomes(task, count, seed, n_jobs, label, show))


def sort_outcomes(outcomes: list[Any]) -> tuple[list[Any], dict[str, int]]:
    """The results, in order, and the failures counted by reason."""
    failures = Counter(str(each) for each in outcomes if isinstance(each, ReplicateFailure))
    return [each for each in outcomes if not isinstance(each, ReplicateFailure)], dict(failures)


def describe_failures(failures: dict[str, int], total: int) -> str:
    """How many replicates failed, why, and what that means."""
    commonest = sorted(failures.items(), key=lambda item: -item[1])
    reasons = "; ".join(f"{count} {reason}" for reason, count in commonest[:5])
    return (
        f"{sum(failures.values())} of {total} bootstrap replicates are left out: {reasons}"
        f"{'; and others' * (len(commonest) > 5)}. Intervals from the rest may be too narrow. "
        "If a category is rare, merge it with another."
    )
