"""Where the sites' work is done: in this process, in local ones, or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import joblib

from fusion_pipeline.config import Config
from fusion_pipeline.errors import FusionError

log = logging.getLogger(__name__)

Job = TypeVar("Job")
Result = TypeVar("Result")

# Starting a process takes seconds, which this much work repays.
MIN_SITE_DAYS_FOR_PROCESSES = 150
CONNECT_WAIT_S = 30
ATTEMPTS = 2


@dataclass(frozen=True)
class Workers:
    """`count` of them, on joblib's present backend. They get and return values only."""

    count: int
    backend: str
    deaths: tuple[type[Exception], ...] = (BrokenExecutor,)

    def map(self, work: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result] | None:
        """None if workers die on these jobs again and again."""
        if self.backend == "sequential":
            return list(map(work, jobs))
        # Without `max_nbytes`, joblib would pass large arrays through files.
        options: dict[str, Any] = {"max_nbytes": None} if self.backend == "loky" else {}
        for _ in range(ATTEMPTS):
            try:
                return joblib.Parallel(self.count, batch_size=1, **options)(
                    map(joblib.delayed(work), jobs)
                )
            except self.deaths:
                log.warning("A worker died, and its work is done again")
        return None

    def shares(self, size: int) -> list[range]:
        """Positions in a list of this size: two shares for each worker, to even out the load."""
        step = -(-size // (2 * self.count if self.count > 1 else 1))
        return [range(start, min(size, start + step)) for start in range(0, size, step)]


def workers_for(config: Config, sites: int, site_days: int) -> AbstractContextManager[Workers]:
    if config.scheduler and sites:
        return _cluster(config.scheduler)
    count = config.processes or joblib.cpu_count()
    is_worthwhile = config.processes or site_days >= MIN_SITE_DAYS_FOR_PROCESSES
    return _local(count if sites > 1 and is_worthwhile else 1)


@contextmanager
def _local(count: int) -> Iterator[Workers]:
    backend = "loky" if count > 1 else "sequential"
    with joblib.parallel_config(backend):
        yield Workers(count, backend)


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
        with joblib.parallel_config("dask"):
            yield Workers(max(2, sum(client.nthreads().values())), "dask", (KilledWorker,))
