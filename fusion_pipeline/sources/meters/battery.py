"""A hybrid inverter's yield, which has a battery's charge taken out and its discharge put in.

The same names stand over a yield that is the PV already, so only the values can tell.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fusion_pipeline.solar.geometry import hours_of_sun
from fusion_pipeline.sources.meters.meter import Metered, Roof
from fusion_pipeline.sources.meters.pauses import LONG_STEP_H
from fusion_pipeline.sources.meters.units import last_digit
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.days import HOURS_PER_DAY
from fusion_pipeline.util.frames import micros_of
from fusion_pipeline.util.hours import HOUR_US, as_moments, duration_h

# Each hour of the day is summed over so many days, so that a coarse last digit does not matter.
SUMMED_DAYS = 14
# An inverter passes on at least this share of what the battery gives.
MIN_EFFICIENCY = 0.7
# A hybrid's yield falls short of that by less than this share of all discharge.
MAX_MISSING_SHARE = 0.1
# At least this share of the discharge comes in hours in which it is nearly all of the yield.
MIN_SOLE_SHARE = 0.2
# With the sun below this, a battery is charged from the grid, and what is left over is rounding.
DARK_ELEVATION_DEG = -3.0
# A day's yield in the dark is not the battery's if that gave less than this share of it, and the
# rest is more than so many last digits.
MIN_DARK_SHARE = 0.5
MAX_ROUNDING_DIGITS = 2.5
# A long interval with less than this share of a meter's highest hour is as good as idle.
IDLE_SHARE = 0.05

HABIT = "has a battery behind it, so its charge is added and its discharge taken off"


def holds_discharge(output_kwh: np.ndarray, discharge_kwh: np.ndarray) -> bool:
    """Whether all that a battery gives shows up in the output. Both are by day and hour."""
    is_known = ~np.isnan(output_kwh + discharge_kwh)
    first_days = np.arange(0, len(is_known), SUMMED_DAYS)
    output_kwh = np.add.reduceat(np.where(is_known, output_kwh, 0), first_days)
    discharge_kwh = np.add.reduceat(np.where(is_known, discharge_kwh, 0), first_days)

    missing_kwh = (MIN_EFFICIENCY * discharge_kwh - output_kwh).clip(min=0).sum()
    sole_kwh = discharge_kwh[MIN_EFFICIENCY * output_kwh < discharge_kwh].sum()
    total_kwh = discharge_kwh.sum()
    lacks_little = missing_kwh < MAX_MISSING_SHARE * total_kwh
    return bool(lacks_little and sole_kwh > MIN_SOLE_SHARE * total_kwh)


def includes_battery(output: Metered, discharge: Metered) -> bool:
    """The same for two meters. Daily rows cannot tell."""
    starts_us, ends_us = _spans_us(discharge.intervals.dropna())
    if not len(starts_us):
        return False
    day_count = 1 + (ends_us[-1] - starts_us[0]) // (HOURS_PER_DAY * HOUR_US)
    edges_us = HOUR_US * (starts_us[0] // HOUR_US + np.arange(HOURS_PER_DAY * day_count + 1))
    output_kwh = _hourly_kwh(output, edges_us).reshape(-1, HOURS_PER_DAY)
    discharge_kwh = _hourly_kwh(discharge, edges_us).reshape(-1, HOURS_PER_DAY)
    return holds_discharge(output_kwh, discharge_kwh)


def added(meters: Sequence[Metered]) -> Metered:
    """The sum in the intervals of the first, without the habits and faults of each."""
    intervals = meters[0].intervals
    if len(meters) == 1 or intervals.empty:
        return Metered(intervals)
    starts_us, ends_us = _spans_us(intervals)
    edges_us = np.union1d(starts_us, ends_us)
    energy_kwh = np.sum([_kwh(meter, edges_us) for meter in meters], axis=0)
    return Metered(intervals.assign(energy_kwh=energy_kwh[np.searchsorted(edges_us, starts_us)]))


def without_battery(
    output: Metered, charge: Metered, discharge: Metered, timezone: str, roof: Roof | None
) -> Metered:
    """The PV, which is output + charge - discharge; or the output, if that is the PV already.

    It has the output's intervals, as far as the battery's allow.
    """
    if not includes_battery(output, discharge):
        return output
    own_edges_us = np.union1d(*_spans_us(output.intervals))
    is_hidden = _is_hidden(charge, own_edges_us) | _is_hidden(discharge, own_edges_us)
    edges_us = own_edges_us[~is_hidden]
    if len(edges_us) < 2:
        return output
    output_kwh = _kwh(output, edges_us)
    discharge_kwh = _kwh(discharge, edges_us)
    pv_kwh = output_kwh + _kwh(charge, edges_us) - discharge_kwh

    starts_us, ends_us = edges_us[:-1], edges_us[1:]
    days = Groups(as_moments(starts_us).tz_convert(timezone).day.to_numpy())
    if roof:
        sun_h = hours_of_sun(roof.latitude, roof.longitude, starts_us, ends_us, DARK_ELEVATION_DEG)
        is_dark = sun_h == 0
        # Where the battery's counters have stuck, the output in the dark stays to show it.
        is_stuck = _exceeds_discharge(output_kwh * is_dark, discharge_kwh * is_dark, days)
        pv_kwh[is_dark & ~is_stuck[days.of_row]] *= 0
    # A battery may be added to a roof. If it was only not logged, the nights will show that.
    is_before_battery = ends_us <= micros_of(discharge.intervals.dropna(), "period_start")[0]
    pv_kwh[is_before_battery] = output_kwh[is_before_battery]
    intervals = pd.DataFrame(
        {
            "period_start": as_moments(starts_us),
            "period_end": as_moments(ends_us),
            "energy_kwh": _never_negative(pv_kwh, days),
            "is_counted": output.intervals["is_counted"].any(),
        }
    )
    return Metered(intervals, (*output.habits, HABIT), output.faults)


def _exceeds_discharge(
    output_kwh: np.ndarray, discharge_kwh: np.ndarray, days: Groups
) -> np.ndarray:
    """For each day, whether the output is far more than the battery gave."""
    excess_kwh = days.sum(output_kwh - discharge_kwh)
    rounding_kwh = MAX_ROUNDING_DIGITS * last_digit(output_kwh[output_kwh > 0])
    return excess_kwh > np.maximum((1 - MIN_DARK_SHARE) * days.sum(output_kwh), rounding_kwh)


def _spans_us(intervals: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    return micros_of(intervals, "period_start"), micros_of(intervals, "period_end")


def _kwh(meter: Metered, edges_us: np.ndarray) -> np.ndarray:
    """The meter's energy from each edge to the next; NaN unless it knows all of that time."""
    known = meter.intervals.dropna()
    if known.empty:
        return np.full(len(edges_us) - 1, np.nan)
    own_edges_us = np.column_stack(_spans_us(known)).ravel()

    def shared_out(amounts: np.ndarray) -> np.ndarray:
        running = amounts.cumsum()
        at_own_edges = np.column_stack([np.append(0, running[:-1]), running]).ravel()
        return np.diff(np.interp(edges_us, own_edges_us, at_own_edges))

    is_known = np.isclose(shared_out(duration_h(known)), np.diff(edges_us) / HOUR_US)
    return np.where(is_known, shared_out(known["energy_kwh"].to_numpy().clip(min=0)), np.nan)


def _hourly_kwh(meter: Metered, edges_us: np.ndarray) -> np.ndarray:
    """The same for hours, without those whose interval does not part day from night."""
    is_hidden = _is_hidden(meter, edges_us, long_h=HOURS_PER_DAY / 2)
    return np.where(is_hidden[:-1] | is_hidden[1:], np.nan, _kwh(meter, edges_us))


def _is_hidden(meter: Metered, moments_us: np.ndarray, long_h: float = LONG_STEP_H) -> np.ndarray:
    """Whether each moment lies within a long interval whose energy may have come at any time."""
    intervals = meter.intervals
    energy_kwh = intervals["energy_kwh"].to_numpy()
    length_h = duration_h(intervals)
    highest_kwh = np.nanmax(energy_kwh / np.maximum(length_h, 1), initial=0)
    is_long = (length_h > long_h) & (energy_kwh > IDLE_SHARE * highest_kwh)
    starts_us, ends_us = _spans_us(intervals[is_long])
    begun_count = np.searchsorted(starts_us, moments_us, side="left")
    return begun_count > np.searchsorted(ends_us, moments_us, side="right")


def _never_negative(kwh: np.ndarray, days: Groups) -> np.ndarray:
    """Three meters that are read at other moments scatter both ways, so a fall is made up for."""
    so_far_kwh = pd.Series(days.cumsum(np.nan_to_num(kwh)))
    highest_kwh = so_far_kwh.clip(lower=0).groupby(days.of_row).cummax().to_numpy()
    rises_kwh = highest_kwh - np.nan_to_num(days.shifted(highest_kwh, -1))
    return np.where(np.isnan(kwh), np.nan, rises_kwh)
