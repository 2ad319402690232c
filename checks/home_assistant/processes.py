"""Servers that run for a check, or for a part of it."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from fusion_pipeline_tests.services import Services

from .expectations import expect, wait_until

START_TIMEOUT_S = 180
STOP_TIMEOUT_S = 60


@contextmanager
def offline() -> Iterator[tuple[Path, Services]]:
    """Yields a folder for the check's files, and a stand-in for the weather service."""
    # The programs under test call out by themselves, and the ports here are fixed.
    interfaces = [name for name, state in psutil.net_if_stats().items() if state.isup]
    advice = "Run it in a network namespace of its own, as its guide shows."
    expect("loopback is the only network", interfaces == ["lo"], advice)
    os.environ["no_proxy"] = "*"

    folder = Path(tempfile.mkdtemp(prefix="fusion-check-"))
    print(f"        After a failure, the logs stay in {folder}")
    weather = Services()
    try:
        yield folder, weather
    finally:
        weather.stop()
    shutil.rmtree(folder)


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
