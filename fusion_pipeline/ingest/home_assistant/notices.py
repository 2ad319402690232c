"""Tells the owner what was odd in a statistic, and what was done about it."""

from collections.abc import Sequence

import pandas as pd

# By the `fault` of an interval.
WORDING = {
    "first": "begins with its whole total of {kwh} kWh at {start}, which is left out",
    "jump": "jumps by {kwh} kWh at {start}, which is left out",
    "fall": "falls by {kwh} kWh at {start}, as after a reset; that step is left out",
    "dip": "falls at {start} and is back by {end}; only the net rise of {kwh} kWh counts",
    "gap": "has a gap from {start} to {end}, of which only the total of {kwh} kWh is known",
}


def of(
    statistic: str, intervals: pd.DataFrame, revised_hours: Sequence[pd.Timestamp], timezone: str
) -> list[str]:
    """One message for each kind of fault, which names its latest case in local time."""

    def local(moment: pd.Timestamp) -> str:
        return f"{moment.tz_convert(timezone):%Y-%m-%d %H:%M}"

    findings = []
    for fault, cases in intervals[intervals["fault"] != ""].groupby("fault"):
        latest = cases.iloc[-1]
        finding = WORDING[fault].format(
            kwh=f"{abs(latest['rise_kwh']):.1f}",
            start=local(latest["period_start"]),
            end=local(latest["period_end"]),
        )
        findings.append(finding + _and_earlier(len(cases)))
    if revised_hours:
        finding = f"was revised at {local(max(revised_hours))}, and the new value counts"
        findings.append(finding + _and_earlier(len(set(revised_hours))))
    return [f"Home Assistant's {statistic} {finding}" for finding in findings]


def _and_earlier(case_count: int) -> str:
    return f" (and {case_count - 1} more before that)" if case_count > 1 else ""
