"""The folder of a home's Dagster instance, and the locks in it. Dagster is not imported here."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import filelock

from fusion_pipeline.config import Home
from fusion_pipeline.errors import FusionError
from fusion_pipeline.text import write_atomically

# The UI and the daemon must name the same module: a queued run finds its code by that name.
DEFINITIONS_MODULE = "fusion_pipeline.definitions"
SERVE_LOCK = "serve.lock"
DAEMON_LOCK = "daemon.lock"
# `is_served` holds the lock for an instant, which must not look like a second server.
SERVE_LOCK_WAIT_S = 0.5


def instance_folder(home: Home) -> Path:
    """The home's DAGSTER_HOME. Settings that are already there are left as they are."""
    settings = home.path / "dagster" / "dagster.yaml"
    if not settings.exists():
        write_atomically(settings, files(__package__).joinpath("dagster.yaml").read_text("utf-8"))
    return settings.parent


def try_to_take(lock: filelock.BaseFileLock, wait_s: float = 0) -> bool:
    """Whether the lock was free, and is now held. The system frees it when its process dies."""
    try:
        lock.acquire(timeout=wait_s)
    except filelock.Timeout:
        return False
    except OSError as error:
        raise FusionError(f"{lock.lock_file}: cannot be written: {error.strerror}") from None
    return True


@contextmanager
def as_only_server(home: Home) -> Iterator[None]:
    """Marks the home as served. Raises FusionError if it already is."""
    lock = filelock.FileLock(instance_folder(home) / SERVE_LOCK)
    if not try_to_take(lock, SERVE_LOCK_WAIT_S):
        raise FusionError(f"{home.path}: another `fusion serve` is running for this home")
    try:
        yield
    finally:
        lock.release()


def is_served(home: Home) -> bool:
    """Whether a `fusion serve` is running for the home."""
    lock = filelock.FileLock(instance_folder(home) / SERVE_LOCK)
    if not try_to_take(lock):
        return True
    lock.release()
    return False
