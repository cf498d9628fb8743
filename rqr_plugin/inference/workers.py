"""Progress bars, and threads for the parts of one computation."""

import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from joblib import cpu_count
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from rqr_plugin.estimation.solvers.terms import MapFunction

# Unasked, a bar appears only after this many seconds.
PATIENCE = 2.0


def progress_bar(label: str, total: int | None, show: bool | None, unit: str = "fit") -> Any:
    """A bar. With ``show`` None it appears if the work is slow and someone is watching."""
    if show is not None:
        return tqdm(total=total, desc=label, unit=unit, disable=not show)
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    watched = hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total, desc=label, unit=unit, disable=not watched, delay=PATIENCE, leave=False
    )


class _BlasLimit:
    """Holds BLAS to one thread while any of our threads is inside.

    The limit is the whole process's. Set and restored by each thread, it would be restored out of
    order, and stay at one for good.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._libraries: ThreadpoolController | None = None
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._libraries = self._libraries or ThreadpoolController()
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                self._limit.restore_original_limits()


_BLAS_LIMIT = _BlasLimit()


def one_blas_thread() -> _BlasLimit:
    """BLAS rounds differently on several threads, and they spin on the cores that we need."""
    return _BLAS_LIMIT


@contextmanager
def local_threads(n_jobs: int | None) -> Iterator[MapFunction]:
    """A ``map`` on this machine's threads, as many as joblib would give ``n_jobs``."""
    jobs = n_jobs or 1
    threads = max(cpu_count() + 1 + jobs if jobs < 0 else jobs, 1)
    pool = ThreadPoolExecutor(threads)
    try:
        with one_blas_thread():
            yield pool.map if threads > 1 else map
    finally:
        pool.shutdown(cancel_futures=True)
