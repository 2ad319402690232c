"""How plausible a log's energy is for the roof, or for a usual home if the roof is not known.

A way to read a log has a misfit: 0 if its best days are as a roof's, and about 1 more for each
standard deviation that they are off. It orders the ways, and rules out those far behind the best.
"""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from fusion_pipeline.solar.geometry import elevation_and_facing_sunshine
from fusion_pipeline.sources.meters.meter import Roof
from fusion_pipeline.util.days import HOURS_PER_DAY
from fusion_pipeline.util.hours import HOUR_US, as_moments, duration_h, micros

T = TypeVar("T")

# All of these limits are set by judgement, for the reason given with each.
# On its best days, a roof gives this share of a sun tracker's energy under a clear sky.
USUAL_CLEARNESS = (0.45, 0.6)
# The spreads are of the logarithm. Only a wrong kWp explains much more than the usual clearness.
SPREAD_ABOVE = 0.25
# Even a tracker's high power hardly exceeds its kWp.
SPREAD_ABOVE_KWP = 0.11
# Clouds and snow explain far less, but not for long under a high sun.
SPREAD_BELOW = 2.0
LEAST_SPREAD_BELOW = 0.3
HIGH_SUN_DEG = 35.0
HALVING_HIGH_SUN_H = 10.0
# Not even the dullest day gives less.
LEAST_CLEARNESS = 0.005
# A log without output is rare, but less so than one with next to none.
MISFIT_WITHOUT_OUTPUT = 3.0
# Each day, a log may disagree with the sun for so long on whether there is output.
SPREAD_MISTIMED_H = 0.5
# Homes differ in size, and more of them are far below the usual one than far above.
USUAL_KWP = 5.0
HOME_SPREAD_ABOVE = 0.8
HOME_SPREAD_BELOW = 1.3
# A way is ruled out if its misfit exceeds this margin plus a multiple of the best one's. So the
# worse the best one fits, as under a wrong kWp, the less it settles; and beyond a limit, nothing.
MISFIT_MARGIN = 2.4
MISFIT_MULTIPLE = 2.0
MAX_SETTLING_MISFIT = 5.0


class Match(NamedTuple):
    """How a log compares with the clear sky.

    Attributes:
        clearness: The share of a tracker's clear-sky energy that its best days give, or NaN.
        has_roof: Whether that is the site's tracker, or one on a usual home.
        high_kw_per_kwp: Its high power, as a share of the site's size.
        high_sun_h: For how long it ran under a high sun.
        mistimed_h: For how long a day it has output in the dark, or none in the sun.
    """

    clearness: float
    has_roof: bool
    high_kw_per_kwp: float = 0.0
    high_sun_h: float = 0.0
    mistimed_h: float = 0.0

    def of_a_part(self, factor: float = 1.0) -> "Match":
        """For so many times the energy, in a log that may stay small as one inverter of several."""
        return Match(factor * self.clearness, self.has_roof, factor * self.high_kw_per_kwp)

    @property
    def misfit(self) -> float:
        if not self.clearness > 0:
            return MISFIT_WITHOUT_OUTPUT if self.clearness == 0 else math.inf
        above = max(0, math.log(self.clearness / USUAL_CLEARNESS[1]))
        below = max(0, math.log(USUAL_CLEARNESS[0] / self.clearness))
        if not self.has_roof:
            return above / HOME_SPREAD_ABOVE + below / HOME_SPREAD_BELOW

        dull_share = 1 / (1 + self.high_sun_h / HALVING_HIGH_SUN_H)
        spread_below = LEAST_SPREAD_BELOW + dull_share * (SPREAD_BELOW - LEAST_SPREAD_BELOW)
        below_any_day = max(0, math.log(LEAST_CLEARNESS / self.clearness))
        above_kwp = math.log(max(self.high_kw_per_kwp, 1))
        of_excess = max(above / SPREAD_ABOVE, above_kwp / SPREAD_ABOVE_KWP)
        of_size = of_excess + below / spread_below + below_any_day
        return of_size + self.mistimed_h / SPREAD_MISTIMED_H


def not_ruled_out(misfits: Mapping[T, float]) -> list[T]:
    """The ways whose misfit is not far behind the best, the likeliest first."""
    ways = sorted(misfits, key=misfits.__getitem__)
    best = misfits[ways[0]]
    if best > MAX_SETTLING_MISFIT:
        return ways
    return [way for way in ways if misfits[way] <= MISFIT_MARGIN + MISFIT_MULTIPLE * best]


# These too are set by judgement.
# A longer interval is a gap in a counter. A day has 25 hours when the clocks go back.
LONGEST_DAY_H = 25
# So many days, spread over the log, show its size.
MAX_DAYS = 120
# Without a place, a clear day has so many hours of this sunshine, as at the equator.
USUAL_DAY_H = 12
USUAL_KW_M2 = 0.8
# This stands for the twilight, and keeps a night's noise from counting as a huge clearness.
LEAST_KW_M2 = 0.01
# An inverter is off below the first elevation and on above the second, though a stamp may be an
# hour off.
DARK_DEG = -6.0
LIGHT_DEG = 12.0
# The best days and the high power are this quantile, so that a few faults do not count.
HIGH_LEVEL = 0.9
# Less than this share of the high power is a sensor's offset, and more than this multiple a spike.
NOISE_SHARE = 0.02
SPIKE_FACTOR = 4


def dated(intervals: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """The known intervals of up to a day, with their `hours`, and the `clock` at their middle.

    `date` is the clock's, and `weight` is one over the number of inverters on that date.
    """
    rows = intervals.assign(hours=duration_h(intervals))
    rows = rows[rows["energy_kwh"].notna() & (rows["hours"] <= LONGEST_DAY_H)]
    middles = as_moments((micros(rows["period_start"]) + micros(rows["period_end"])) // 2)
    clock = middles.tz_convert(timezone).tz_localize(None)
    rows = rows.assign(clock=clock, date=clock.normalize(), weight=1.0)
    if "inverter" in rows:
        rows["weight"] /= rows.groupby("date")["inverter"].transform("nunique")
    return rows


def match_of(intervals: pd.DataFrame, timezone: str, roof: Roof | None) -> Match:
    """How the intervals compare with the clear sky, in the time that they cover."""
    rows = dated(intervals, timezone)
    if rows.empty:
        return Match(math.nan, roof is not None)
    day, dates = pd.factorize(rows["date"])
    stride = math.ceil(len(dates) / MAX_DAYS)
    rows = rows[day % stride == 0]
    day = day[day % stride == 0] // stride

    hours = rows["hours"].to_numpy()
    kw = rows["energy_kwh"].to_numpy().clip(min=0) / hours
    high_kw = _high(kw, "lower")
    daily_kwh = np.bincount(day, hours * kw.clip(max=SPIKE_FACTOR * high_kw))

    def by_day(values: np.ndarray) -> np.ndarray:
        """Each day's sum, in which a time counts once however many inverters logged it."""
        return np.bincount(day, values * rows["weight"].to_numpy())

    if roof is None:
        clear_kwh = USUAL_KWP * USUAL_KW_M2 * by_day(hours).clip(max=USUAL_DAY_H)
        return Match(_high(daily_kwh / clear_kwh), has_roof=False)

    sunshine_kwh_m2, high_sun_h, dark_h, light_h = _sun_during(rows, roof)
    clearness = daily_kwh / (roof.kwp * by_day(sunshine_kwh_m2))
    is_on = kw > NOISE_SHARE * high_kw
    # A counter may stand still in the sun, since it rises in steps.
    is_off = (kw == 0) & ~rows["is_counted"].to_numpy(bool)
    mistimed_h = by_day(hours * (is_on & np.isclose(dark_h, hours)) + light_h * is_off)
    # A day without output is an outage, and says nothing of the weather or the season.
    has_output = clearness > 0
    if not has_output.any():
        return Match(0.0, has_roof=True)
    return Match(
        _high(clearness),
        has_roof=True,
        high_kw_per_kwp=high_kw / roof.kwp,
        high_sun_h=by_day(high_sun_h)[has_output].sum(),
        mistimed_h=float(np.median(mistimed_h[has_output])),
    )


def _high(values: np.ndarray, method: Literal["lower", "nearest"] = "nearest") -> float:
    """The high quantile of the values above zero; zero without any."""
    positive = values[values > 0]
    return float(np.quantile(positive, HIGH_LEVEL, method=method)) if len(positive) else 0.0


def _sun_during(rows: pd.DataFrame, roof: Roof) -> list[np.ndarray]:
    """In each row: a tracker's clear-sky kWh/m², and the hours of high sun, dark and light."""
    starts_h = micros(rows["period_start"]) / HOUR_US
    ends_h = micros(rows["period_end"]) / HOUR_US
    # The sun is computed once for each half hour of the days that the rows touch.
    days = np.unique(np.concatenate([starts_h, (starts_h + ends_h) / 2, ends_h]) // HOURS_PER_DAY)
    edges_h = np.add.outer(days * HOURS_PER_DAY, np.arange(0, HOURS_PER_DAY + 0.5, 0.5)).ravel()
    edges_h = np.unique(edges_h)
    middles = as_moments(((edges_h - 0.25) * HOUR_US).astype(np.int64))
    elevation_deg, w_m2 = elevation_and_facing_sunshine(roof.latitude, roof.longitude, middles)
    rates = (
        np.maximum(w_m2 / 1000, LEAST_KW_M2),
        elevation_deg > HIGH_SUN_DEG,
        elevation_deg < DARK_DEG,
        elevation_deg > LIGHT_DEG,
    )
    totals = [np.cumsum(0.5 * rate) for rate in rates]
    return [np.interp(ends_h, edges_h, one) - np.interp(starts_h, edges_h, one) for one in totals]
