"""What `fusion serve` costs at rest, and how fast it answers.

It takes about four minutes, and fails if the memory at rest or the rate of a small file misses its
target.
"""

import http.client
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import psutil

from benchmarks.support import roofs
from benchmarks.support.arguments import argument_parser
from benchmarks.support.measure import FUSION
from fusion_pipeline.config import Home
from fusion_pipeline.util.days import Days

MAX_MEMORY_MB = 500
MIN_REQUESTS_PER_S = 200

HISTORY_DAYS = 730
FIRST_RUN_WAIT_S = 600
# Long enough for two looks of the sensor, and for the daily schedule's tick and its run.
WATCH_S = 180
LOAD_S = 5
CONNECTIONS = 8
ADDRESSES = ["/roof/forecast.json", "/health"]
# `fusion serve` and its daemon. Any further process is a run.
PROCESSES_AT_REST = 2


def living_home(path: Path) -> Home:
    """A roof with its history up to now, whose daily run is due in one to two minutes."""
    zone = ZoneInfo(roofs.ROOF.timezone)
    today = datetime.now(zone).date()
    past = Days(today - timedelta(HISTORY_DAYS), today - timedelta(1))
    home = roofs.write_home(path, past, {"roof": roofs.ROOF.latitude})
    roofs.add_files(home, "past.csv", roofs.inputs(past))
    coming = roofs.inputs(Days(today, today + timedelta(3)))
    roofs.add_files(home, "coming.csv", {"weather": coming["weather"]})
    roofs.compute_below_dagster(home)

    due_at = datetime.now(zone) + timedelta(minutes=2)
    settings = f'start = {past.first}\nsites_file = "sites.csv"\ndaily_run_at = "{due_at:%H:%M}"\n'
    (path / "fusion.toml").write_text(settings)
    return Home.load(path)


def wait_for_first_run(home: Home, server: psutil.Popen) -> None:
    deadline_s = time.monotonic() + FIRST_RUN_WAIT_S
    while not home.report_path.exists():
        if server.poll() is not None or time.monotonic() > deadline_s:
            sys.exit("No report came")
        time.sleep(0.2)


def watch_memory(server: psutil.Popen) -> tuple[float, float]:
    """The highest sum of all processes' RSS in MB: at rest, and at any time."""
    resting_mb = []
    all_mb = []
    deadline_s = time.monotonic() + WATCH_S
    while time.monotonic() < deadline_s:
        with suppress(psutil.NoSuchProcess):
            family = [server, *server.children(recursive=True)]
            all_mb.append(sum(process.memory_info().rss for process in family) / 1e6)
            if len(family) == PROCESSES_AT_REST:
                resting_mb.append(all_mb[-1])
        time.sleep(0.5)
    return max(resting_mb), max(all_mb)


def requests_per_s(port: int, address: str) -> float:
    began_s = time.monotonic()

    def count_answers(_: int) -> int:
        count = 0
        with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
            while time.monotonic() < began_s + LOAD_S:
                connection.request("GET", address)
                answer = connection.getresponse()
                answer.read()
                if answer.status != 200:
                    sys.exit(f"{address} answered {answer.status}")
                count += 1
        return count

    with ThreadPoolExecutor(CONNECTIONS) as clients:
        total = sum(clients.map(count_answers, range(CONNECTIONS)))
    return total / (time.monotonic() - began_s)


def main(folder: Path) -> None:
    home = living_home(folder)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [*FUSION, "serve", "--home", str(home.path), "--port", str(port)]
    began_s = time.monotonic()
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            wait_for_first_run(home, server)
            print(f"The first report came after {time.monotonic() - began_s:.0f} s")
            rates = {address: requests_per_s(port, address) for address in ADDRESSES}
            report_rate = requests_per_s(port, "/")
            resting_mb, peak_mb = watch_memory(server)
        finally:
            server.terminate()

    print(f"Memory at rest: {resting_mb:.0f} MB; during a run: {peak_mb:.0f} MB")
    for address, rate in rates.items():
        print(f"{address}: {rate:.0f} requests a second")
    report_kb = home.report_path.stat().st_size / 1e3
    print(f"The report, of {report_kb:.0f} kB: {report_rate:.0f} requests a second")
    if resting_mb >= MAX_MEMORY_MB or min(rates.values()) < MIN_REQUESTS_PER_S:
        sys.exit("A target is missed")


if __name__ == "__main__":
    argument_parser(__file__, __doc__).parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
