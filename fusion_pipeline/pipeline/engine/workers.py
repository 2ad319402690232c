"""Where the sites' work is done: in this process, in local ones, or on a Dask cluster."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any, TypeVar

import joblib

from fusion_pipeline.config import Config
from fusion_pipeline.util import progress
from fusion_pipeline.util.errors import FusionError

log = logging.getLogger(__name__)

Share = TypeVar("Share")
Answer = TypeVar("Answer")

# Starting a process takes seconds. By judgement, this much work repays that.
MIN_SITE_DAYS_FOR_PROCESSES = 150
CONNECT_WAIT_S = 30
# A worker may die by chance once. Twice on the same work, the work is taken to be the cause.
ATTEMPTS = 2
# With more than one share each, a worker that finishes early can take over from a slow one.
SHARES_PER_WORKER = 2
# A cluster's workers tell of their progress under this topic.
PROGRESS_TOPIC = "fusion-progress"


@dataclass(frozen=True)
class Workers:
    """`count` workers on one of joblib's backends. They get and return values only.

    `death_errors` are what that backend raises when a worker dies. Each may keep `cores_each` busy.
    A worker calls `signal` as it makes progress, so that a long share is not taken for a hang.
    """

    count: int
    backend: str
    death_errors: tuple[type[Exception], ...] = (BrokenExecutor,)
    cores_each: int = 1
    signal: progress.Signal | None = None

    def map(self, work: Callable[[Share], Answer], shares: Sequence[Share]) -> list[Answer] | None:
        """The answer for each share, or None if workers die on these shares again and again."""
        if self.backend == "sequential":
            return [work(share) for share in shares]
        # Without `max_nbytes`, joblib would pass large arrays through files.
        options: dict[str, Any] = {"max_nbytes": None} if self.backend == "loky" else {}
        task = joblib.delayed(_work_and_signal)
        for _ in range(ATTEMPTS):
            parallel = joblib.Parallel(self.count, batch_size=1, **options)
            try:
                return parallel(task(work, share, self.signal) for share in shares)
            except self.death_errors:
                log.warning("A worker died, and its work is done again")
        return None

    def shares(self, size: int) -> list[slice]:
        """Slices that divide a list of this size among the workers."""
        if size == 0:
            return []
        share_count = SHARES_PER_WORKER * self.count if self.count > 1 else 1
        step = math.ceil(size / share_count)
        return [slice(start, start + step) for start in range(0, size, step)]


def _work_and_signal(
    work: Callable[[Share], Answer], share: Share, signal: progress.Signal | None
) -> Answer:
    # joblib may do the work in this process, which has its own signal.
    with progress.signalled_by(progress.signal() or signal):
        return work(share)


def local_cores(config: Config) -> int:
    """How many cores of this machine a run may keep busy."""
    return config.processes or joblib.cpu_count()


def workers_for(config: Config, sites: int, site_days: int) -> AbstractContextManager[Workers]:
    """The workers for so many sites, which have so many days to compute among them."""
    if config.scheduler and sites > 0:
        return _cluster(config.scheduler)
    cores = local_cores(config)
    is_worth_processes = config.processes or site_days >= MIN_SITE_DAYS_FOR_PROCESSES
    if sites > 1 and cores > 1 and is_worth_processes:
        return _processes(cores)
    return nullcontext(Workers(1, "sequential", cores_each=cores))


@contextmanager
def _processes(count: int) -> Iterator[Workers]:
    with joblib.parallel_config("loky"):
        yield Workers(count, "loky", signal=progress.signal())


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise FusionError(
            "`scheduler` needs the `cluster` extra: pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=CONNECT_WAIT_S)
    except (OSError, ValueError) as error:
        raise FusionError(f"the Dask scheduler at {address} cannot be reached: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_WAIT_S)
        except TimeoutError:
            raise FusionError(f"the Dask scheduler at {address} has no workers") from None
        # Asked for a single worker, joblib would do the work in this process.
        count = max(2, sum(client.nthreads().values()))
        signal_there = None
        if signal_here := progress.signal():
            client.subscribe_topic(PROGRESS_TOPIC, lambda event: signal_here())
            signal_there = _signal_from_cluster
        with joblib.parallel_config("dask"):
            yield Workers(count, "dask", (KilledWorker,), signal=signal_there)


def _signal_from_cluster() -> None:
    from distributed import get_worker

    get_worker().log_event(PROGRESS_TOPIC, None)
