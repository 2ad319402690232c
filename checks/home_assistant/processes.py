"""Servers that run for a part of the check."""

import os
import signal
import socket
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .expectations import wait_until

START_TIMEOUT_S = 180
STOP_TIMEOUT_S = 60


@contextmanager
def serving(
    name: str,
    command: Sequence[str],
    port: int,
    log: Path,
    variables: Mapping[str, str] | None = None,
) -> Iterator[None]:
    """Enters once the command listens on the port, and leaves none of its processes behind."""
    with log.open("a") as output:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env={**os.environ, **(variables or {})},
            start_new_session=True,
        )
    try:
        wait_until(f"{name} listens", lambda: _listens(port), START_TIMEOUT_S)
        yield
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(STOP_TIMEOUT_S)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
