"""Wall time and peak memory of a command, taken from outside it."""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import psutil

import fusion_pipeline

FUSION = [sys.executable, "-m", "fusion_pipeline.cli"]
# Times are given as multiples of this one, which takes the machine's own speed out.
IMPORTS = [sys.executable, "-c", "import dagster, pvlib, sklearn.ensemble, duckdb"]
# An installed package comes compiled, as the libraries do. A checkout may not be.
compileall.compile_dir(fusion_pipeline.__path__[0], quiet=1)


class Cost(NamedTuple):
    seconds: float
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.peak_mb:.0f} MB"


def cost_of(*command: object) -> Cost:
    """Memory is the most that the command and its children held together, looked at every 0.1 s."""
    began, peak_bytes = time.perf_counter(), 0
    with tempfile.TemporaryFile("w+") as errors:
        process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=errors)
        ended = threading.Event()

        def watch() -> None:
            nonlocal peak_bytes
            while not ended.wait(0.1):
                with suppress(psutil.Error):
                    family = [process, *process.children(recursive=True)]
                    peak_bytes = max(peak_bytes, sum(x.memory_info().rss for x in family))

        threading.Thread(target=watch, daemon=True).start()
        _, status = os.waitpid(process.pid, 0)
        seconds = time.perf_counter() - began
        ended.set()
        if status:
            errors.seek(0)
            sys.exit(f"{command} failed:\n{errors.read()[-3000:]}")
    return Cost(seconds, peak_bytes / 1e6)


def beside_imports(name: str, measure: Callable[[], Cost], repeats: int) -> Cost:
    """Prints the median cost. It takes turns with the imports, so both see the same machine."""
    imports = [cost_of(*IMPORTS)]
    costs = []
    for _ in range(repeats):
        costs.append(measure())
        imports.append(cost_of(*IMPORTS))
    cost = median_cost(costs)
    imports_s = median_cost(imports).seconds
    times = f"{cost.seconds / imports_s:.2f} times the imports ({imports_s:.2f} s)"
    print(f"{name}: {cost}; {times}", flush=True)
    return cost


def median_cost(costs: list[Cost]) -> Cost:
    return Cost(statistics.median(x.seconds for x in costs), max(x.peak_mb for x in costs))
