"""Each expectation prints a line. The first that fails ends the check with status 1."""

import math
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

POLL_S = 1
# The integration polls once a minute.
NOTICE_TIMEOUT_S = 90
# The sensors are rounded to a watt-hour.
TOLERANCE_KWH = 0.002

Energies = Mapping[Any, float]


def expect(claim: str, holds: bool, seen: object = "") -> None:
    if not holds:
        sys.exit(f"FAILED  {claim}\n{seen}")
    print(f"ok      {claim}", flush=True)


def wait_until(
    claim: str, holds: Callable[[], object], timeout_s: float, seen: Callable[[], str] = str
) -> None:
    started_s = time.monotonic()
    while not holds():
        if time.monotonic() - started_s > timeout_s:
            sys.exit(f"FAILED  {claim}, within {timeout_s} s\n{seen()}")
        time.sleep(POLL_S)
    print(f"ok      {claim} ({time.monotonic() - started_s:.0f} s)", flush=True)


def wait_until_same(
    claim: str, seen_kwh: Callable[[], Energies], expected_kwh: Callable[[], Energies]
) -> None:
    """Both are read anew each time, since Fusion may renew its forecast at any moment."""

    def differences() -> str:
        return _differences(seen_kwh(), expected_kwh())

    wait_until(claim, lambda: not differences(), NOTICE_TIMEOUT_S, differences)


def _differences(seen_kwh: Energies, expected_kwh: Energies) -> str:
    """A line for each key that one of them lacks, or under which they differ."""
    if not sum(expected_kwh.values()) > 0:
        return "There is no energy to compare."
    lines = []
    for key in sorted({*seen_kwh, *expected_kwh}):
        seen = seen_kwh.get(key, math.nan)
        expected = expected_kwh.get(key, math.nan)
        if not math.isclose(seen, expected, abs_tol=TOLERANCE_KWH):
            lines.append(f"{key}: {seen} kWh, expected {expected}")
    return "\n".join(lines)
