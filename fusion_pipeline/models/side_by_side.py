"""Runs the fits of one roof on several cores, to the same numbers as on one."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import joblib
from threadpoolctl import threadpool_limits

from fusion_pipeline import progress

Answer = TypeVar("Answer")

# Each fit holds its own training rows, so this bounds the memory. By judgement.
MAX_CORES = 8
# Starting a process takes as long as a few fits. By judgement, so many repay that.
MIN_JOBS_FOR_PROCESSES = 8
# Between two trees a thread needs Python's lock for a moment. By default it waits 5 ms for that.
THREAD_SWITCH_S = 0.0001


def side_by_side(
    jobs: Sequence[Callable[[], Answer]], cores: int, suits_threads: bool
) -> list[Answer]:
    """Each job's answer. Unless the work `suits_threads`, it goes to other processes."""
    count = min(cores, len(jobs), MAX_CORES)
    is_worth_it = count > 1 and (suits_threads or len(jobs) >= MIN_JOBS_FOR_PROCESSES)
    # The last digits of a matrix product depend on its threads, so it gets one wherever it runs.
    with threadpool_limits(1):
        if not is_worth_it:
            return list(progress.counted((job() for job in jobs), len(jobs)))
        with _in_threads() if suits_threads else _in_processes():
            parallel = joblib.Parallel(count, batch_size=1, return_as="generator")
            answers = parallel(joblib.delayed(job)() for job in jobs)
            return list(progress.counted(answers, len(jobs)))


@contextmanager
def _in_threads() -> Iterator[None]:
    usual_switch_s = sys.getswitchinterval()
    sys.setswitchinterval(THREAD_SWITCH_S)
    try:
        # scikit-learn swaps the filters for warnings, and two threads could leave them mixed up.
        with warnings.catch_warnings(), joblib.parallel_config("threading"):
            yield
    finally:
        sys.setswitchinterval(usual_switch_s)


@contextmanager
def _in_processes() -> Iterator[None]:
    # Without `max_nbytes`, joblib would pass large arrays through files.
    with joblib.parallel_config("loky", inner_max_num_threads=1, max_nbytes=None):
        yield
