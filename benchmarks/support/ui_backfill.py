"""A backfill of all of a home's days, asked of `fusion ui` as its own page asks for one."""

import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import filelock
import httpx

from benchmarks.support.measure import FUSION, Cost
from fusion_pipeline.config import Home
from fusion_pipeline.pipeline.stages import STAGES
from fusion_pipeline.serve.keeper import DAEMON_LOCK, DEFINITIONS_MODULE, instance_folder

Ask = Callable[..., dict[str, Any]]

WAIT_S = 600
JOB = {"repositoryLocationName": DEFINITIONS_MODULE, "repositoryName": "__repository__"}
SENSOR = """query ($sensor: SensorSelector!) {
    sensorOrError(sensorSelector: $sensor) { ... on Sensor { sensorState { id } } }
}"""
STOP = "mutation ($id: String!) { stopSensor(id: $id) { __typename } }"
LAUNCH = """mutation ($run: ExecutionParams!) {
    launchRun(executionParams: $run) { ... on LaunchRunSuccess { run { id } } }
}"""
DAEMON = """{
    instance { daemonHealth { daemonStatus(daemonType: "QUEUED_RUN_COORDINATOR") { healthy } } }
}"""
RUNS = "{ runsOrError { ... on Runs { results { status } } } }"
PARTITIONS = "{ assetNodes { assetKey { path } partitionStats { numMaterialized } } }"


@contextmanager
def running_ui(home: Home) -> Iterator[Ask]:
    """Gives a function that sends the UI a GraphQL query with its variables."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    def ask(query: str, **variables: object) -> dict[str, Any]:
        body = {"query": query, "variables": variables}
        url = f"http://127.0.0.1:{port}/graphql"
        return client.post(url, json=body).json()["data"]

    command = [*FUSION, "ui", "--home", str(home.path), "--port", str(port)]
    with (
        httpx.Client(timeout=WAIT_S, trust_env=False) as client,
        subprocess.Popen(command, stderr=subprocess.DEVNULL) as ui,
    ):
        try:
            wait_until(lambda: ask(RUNS))
            yield ask
        finally:
            ui.terminate()


def wait_until(holds: Callable[[], object]) -> None:
    deadline_s = time.monotonic() + WAIT_S
    while time.monotonic() < deadline_s:
        with suppress(httpx.TransportError):
            if holds():
                return
        time.sleep(0.3)
    sys.exit("The UI did not get there")


def statuses(ask: Ask) -> list[str]:
    return [run["status"] for run in ask(RUNS)["runsOrError"]["results"]]


def backfill_from_the_ui(home: Home) -> Cost:
    """From the click to the run's end. Exits unless the UI then shows every partition."""
    config = home.config
    # The daemon is held off until the sensor is stopped, whose run would otherwise come first.
    daemon_lock = filelock.FileLock(instance_folder(home) / DAEMON_LOCK)
    daemon_lock.acquire()
    with running_ui(home) as ask:

        def sensor() -> dict[str, Any]:
            return ask(SENSOR, sensor=JOB | {"sensorName": "inbox_changed"})["sensorOrError"]

        wait_until(sensor)
        ask(STOP, id=sensor()["sensorState"]["id"])
        daemon_lock.release()
        wait_until(lambda: ask(DAEMON)["instance"]["daemonHealth"]["daemonStatus"]["healthy"])

        days = {"start": config.start, "end": config.last_day()}
        tags = [
            {"key": f"dagster/asset_partition_range_{end}", "value": str(day)}
            for end, day in days.items()
        ]
        run = {"selector": JOB | {"jobName": "forecast"}, "executionMetadata": {"tags": tags}}
        began_s = time.perf_counter()
        ask(LAUNCH, run=run)
        wait_until(lambda: statuses(ask) in (["SUCCESS"], ["FAILURE"]))
        seconds = time.perf_counter() - began_s

        day_count = (config.last_day() - config.start).days + 1
        shown = {
            x["assetKey"]["path"][0]: x["partitionStats"] for x in ask(PARTITIONS)["assetNodes"]
        }
        if any(shown[stage.name] != {"numMaterialized": day_count} for stage in STAGES):
            sys.exit(f"The UI lacks partitions: {shown}")
    return Cost(seconds, float("nan"))
