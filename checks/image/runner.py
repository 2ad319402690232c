"""Runs an image's own command as its own user, on this machine's network."""

import json
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import duckdb
import psutil

from checks.home_assistant.expectations import expect
from checks.home_assistant.processes import START_TIMEOUT_S, serving
from fusion_pipeline_tests.services import Services

PORT = 8321
URL = f"http://127.0.0.1:{PORT}"
PLAIN_USER_ID = 1000
RUN_TIMEOUT_S = 600
# After so long, Docker kills a container that was asked to stop.
STOP_TIMEOUT_S = 10

Variables = Mapping[str, str]


class Image:
    """Use it in a `with` block. Fusion in it gets its weather from the stand-in."""

    def __init__(self, name: str, folder: Path, weather: Services) -> None:
        self.log = folder / "container.log"
        self.weather = weather
        self._name = name

    def __enter__(self) -> Self:
        config = json.loads(_buildah("inspect", "--type=image", self._name))["OCIv1"]["config"]
        self._own_command = config["Entrypoint"] + config["Cmd"]
        self._container = _buildah("from", "--pull-never", self._name).strip()
        # Unlike Docker, Buildah would mount an empty volume of its own over the given one.
        _buildah("config", "--volume=/data-", self._container)
        return self

    def __exit__(self, *error: object) -> None:
        _buildah("rm", self._container)

    def refusal(self, volume: Path, variables: Variables, *flags: str) -> str:
        """What it says when it does not start."""
        command = self._command(volume, variables, flags)
        done = subprocess.run(command, capture_output=True, text=True, timeout=START_TIMEOUT_S)
        expect("it does not start", done.returncode != 0, done.stderr)
        return done.stderr

    @contextmanager
    def running(
        self, volume: Path, variables: Variables, *flags: str, is_killed: bool = False
    ) -> Iterator[None]:
        """After the block it is stopped as Docker does it, or killed as by a power cut."""
        with serving("the container", self._command(volume, variables, flags), PORT, self.log):
            [init] = [x for x in psutil.Process().children(recursive=True) if _is_init(x)]
            try:
                yield
                users = {child.uids().real for child in init.children()}
                expect("Fusion runs as the plain user", users == {PLAIN_USER_ID}, users)
            finally:
                processes = [init, *init.children(recursive=True)]
                if is_killed:
                    _kill(processes)
                else:
                    init.terminate()
                _, left = psutil.wait_procs(processes, STOP_TIMEOUT_S)
                _kill(left)
            expect(f"all its processes end within {STOP_TIMEOUT_S} s", not left, left)

    def _command(self, volume: Path, variables: Variables, flags: tuple[str, ...]) -> list[str]:
        weather = {
            "FUSION_OPEN_METEO_URL": f"{self.weather.url}/open_meteo",
            "FUSION_OPEN_METEO_HISTORY_URL": f"{self.weather.url}/open_meteo_history",
        }
        options = [f"--env={name}={value}" for name, value in {**weather, **variables}.items()]
        options += [f"--volume={volume}:/data", "--network=host"]
        return ["buildah", "run", *options, self._container, "--", *self._own_command, *flags]


def irreplaceable_rows(home: Path) -> set[tuple[str, str]]:
    """The rows that cannot be made again, each with its table."""
    tables = ("issued_forecasts", "fetched_weather", "fetched_production")
    with duckdb.connect(home / "fusion.duckdb", read_only=True) as database:
        return {
            (table, str(row))
            for table in tables
            for row in database.execute(f"SELECT COLUMNS(*)::TEXT FROM {table}").fetchall()
        }


def _is_init(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return bool(process.name() == "tini")
    return False


def _kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def _buildah(*arguments: str) -> str:
    return subprocess.check_output(["buildah", *arguments], text=True)
