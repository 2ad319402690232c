"""Signs that the forecasts or the roof have slipped. Each gives a warning, or None.

The rows are one site's days in order, with what was produced and what was forecast for it.
"""

import math

import pandas as pd

RECENT_DAYS = 21
MIN_REFERENCE_DAYS = 30
# The error of three weeks swings widely with the weather.
ERROR_SLIP_FACTOR = 2.5
FALSE_ALARM_SHARE = 0.005
LOW_DAYS = 5
LOW_SHARE = 0.7


def error_slipped(days: pd.DataFrame) -> str | None:
    recent, before = days[-RECENT_DAYS:], days[:-RECENT_DAYS]
    if len(before) < MIN_REFERENCE_DAYS:
        return None
    now, then = (
        100
        * (x["forecast_kwh"] - x["actual_kwh"]).abs().sum()
        / (x["actual_kwh"].sum() or math.nan)
        for x in (recent, before[-90:])
    )
    if not now > ERROR_SLIP_FACTOR * then:
        return None
    return f"the daily error rose from {then:.0f} % to {now:.0f} % over the last {RECENT_DAYS} days"


def band_slipped(days: pd.DataFrame) -> str | None:
    recent = days.dropna(subset="lower_kwh")[-2 * RECENT_DAYS :]
    if recent.empty:
        return None
    size, miss_share = len(recent), 1 - recent["confidence"].iloc[-1]
    misses = size - recent["actual_kwh"].between(recent["lower_kwh"], recent["upper_kwh"]).sum()
    by_chance = sum(
        math.comb(size, n) * miss_share**n * (1 - miss_share) ** (size - n)
        for n in range(misses, size + 1)
    )
    return (
        f"the band missed {misses} of the last {size} days"
        if by_chance < FALSE_ALARM_SHARE
        else None
    )


def under_producing(days: pd.DataFrame) -> str | None:
    """Against the AI forecast, since the scale gets used to a fault within a week."""
    days = days[days["ai_kwh"] > 0]
    shares = days["actual_kwh"] / days["ai_kwh"]
    recent, before = shares[-LOW_DAYS:], shares[:-LOW_DAYS]
    if len(before) < MIN_REFERENCE_DAYS / 2:
        return None
    share = recent.median() / (before.median() or math.nan)
    if not share < LOW_SHARE or (recent > before.quantile(0.3)).any():
        return None
    return (
        f"the roof gave about {100 * share:.0f} % of what is usual for the weather, over the "
        f"last {LOW_DAYS} logged days; look for a fault, dirt or new shade"
    )
