"""Wall time and peak memory of a command, taken from outside it."""

import os
import subprocess
import sys
import time
from typing import NamedTuple

FUSION = [sys.executable, "-m", "fusion_pipeline.cli"]


class Cost(NamedTuple):
    seconds: float
    peak_mb: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.peak_mb:.0f} MB"


def cost_of(*command: object) -> Cost:
    began = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{command} failed")
    return Cost(time.perf_counter() - began, usage.ru_maxrss / 1024)
