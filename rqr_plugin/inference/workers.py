"""Progress bars, and threads for the parts of one computation."""

import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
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


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """BLAS rounds differently on several threads, and they spin on the cores that we need."""
    return _libraries().limit(limits=1, user_api="blas")


@contextmanager
def local_threads(n_jobs: int | None) -> Iterator[MapFunction]:
    """A ``map`` on this machine's threads, as many as joblib would give ``n_jobs``."""
    jobs = n_jobs or 1
    pool = ThreadPoolExecutor(max(cpu_count() + 1 + jobs if jobs < 0 else jobs, 1))
    try:
        with one_blas_thread():
            yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
