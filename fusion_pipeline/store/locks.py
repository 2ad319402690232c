"""Lock files, by which runs keep out of each other's way."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import filelock

from fusion_pipeline.util.errors import FusionError

log = logging.getLogger(__name__)

LOCK_WAIT_S = 3600.0


@cache
def _lock_of(path: Path) -> filelock.BaseFileLock:
    """A thread may take one lock object again, but would wait for itself on a second one."""
    return filelock.FileLock(path)


@contextmanager
def file_lock(path: Path) -> Iterator[None]:
    """Holds a lock file, which the system frees when its process dies."""
    lock = _lock_of(path.resolve())
    try:
        try:
            lock.acquire(timeout=1)
        except filelock.Timeout:
            log.info("Waiting for another run in this home")
            lock.acquire(timeout=LOCK_WAIT_S)
    except filelock.Timeout:
        raise FusionError(f"{path}: another run has held it for {LOCK_WAIT_S:g} s") from None
    except OSError as error:
        raise FusionError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()
