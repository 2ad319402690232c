"""Whether a candidate follows the day as a roof does: its own, and the sun's if known."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import ratio
from fusion_pipeline.days import HOUR
from fusion_pipeline.readers.file import Roof
from fusion_pipeline.readers.finding.candidates import HOURS_PER_DAY, Candidate, Grid, mean_day
from fusion_pipeline.solar.geometry import elevation_and_facing_sunshine

# Night is at least this far from the middle of a candidate's own day.
NIGHT_DISTANCE_H = 9.5
# These are shares of the mean day's peak: a sensor's offset, and clearly more than that.
NIGHT_NOISE_SHARE = 0.015
NIGHT_USE_SHARE = 0.12
# The sun is well up where the mean of so many days has this share of its peak, or at this height.
NEARBY_DAYS = 9
WELL_UP_SHARE = 0.3
WELL_UP_DEG = 20.0
# A roof has zeros in a few of those hours, from snow or faults. A surplus has many.
RARE_ZERO_SHARE = 0.03
FREQUENT_ZERO_SHARE = 0.1
# A roof's day begins and ends below this share of its peak, where a timer's does not.
MAX_EDGE_SHARE = 0.35
# Its mean over the active hours stays below this share of its peak, where a voltage's does not.
MAX_FULLNESS = 0.8
# Clocks show about 12:30 at noon, and a roof to the east or west is this far from it.
CLOCK_NOON_H = 12.5
MAX_NOON_DISTANCE_H = 3.5
# The ceiling is so many times what a tracker would give under a clear sky, and a small share of
# the energy may lie above it. In a week, a roof reaches a good part of it.
CEILING_FACTOR = 1.3
MAX_SHARE_ABOVE_CEILING = 0.1
MIN_DAYS_FOR_SIZE = 7
MIN_SHARE_OF_CEILING = 0.03


class Likeness(IntEnum):
    """How much a candidate is like a roof."""

    ACTIVE_AT_NIGHT = 0
    # It would be a roof in another time zone.
    FAR_FROM_NOON = 1
    UNLIKE = 2
    # It has a little output at night, or the wrong size.
    ODD = 3
    # It has a few zeros by day, or begins or ends abruptly.
    UNEVEN = 4
    # Its rows are days, or too few to tell.
    UNSEEN = 5
    SUNLIKE = 6


class Finding(NamedTuple):
    """`reason` completes a sentence that begins with the candidate's name."""

    likeness: Likeness
    reason: str = ""


class Sky(NamedTuple):
    """By day and hour of a grid: the sun's elevation, and the most that the roof could give."""

    elevation_deg: np.ndarray
    ceiling_kw: np.ndarray

    @property
    def noon_h(self) -> float:
        """The time of day at which the sun is highest."""
        return _middle_h(self.elevation_deg - self.elevation_deg.min())

    @classmethod
    def over(cls, roof: Roof, grid: Grid) -> "Sky":
        middles = Grid(grid.days, HOUR, grid.timezone).starts + HOUR / 2
        is_summer = np.ones(len(middles), bool)
        moments = middles.tz_localize(grid.timezone, is_summer, nonexistent="shift_forward")
        elevation_deg, w_m2 = elevation_and_facing_sunshine(roof.latitude, roof.longitude, moments)
        # A stamp may mark either end of its hour, so each hour gets its brighter neighbour's sun.
        w_m2 = pd.Series(w_m2).rolling(3, min_periods=1, center=True).max().to_numpy()
        ceiling_kw = CEILING_FACTOR * roof.kwp * w_m2 / 1000
        return cls(elevation_deg.reshape(-1, HOURS_PER_DAY), ceiling_kw.reshape(-1, HOURS_PER_DAY))


def against_daylight(candidate: Candidate, sky: Sky | None) -> Finding:
    """The worst that can be said of the candidate's course through the day, and of its size."""
    rates = candidate.rates.clip(-candidate.high, candidate.high)
    findings = [_size(candidate, rates, sky)] if sky and candidate.unit else []
    if not candidate.has_hours:
        findings.append(Finding(Likeness.UNSEEN, "has too few rows a day to show the sun"))
    elif candidate.high == 0:
        return Finding(Likeness.UNLIKE, "is never above zero")
    elif _is_around_noon(rates, sky):
        findings += [_night(rates, sky), _zeros(rates, sky), _bell(rates)]
    else:
        return _in_another_time_zone(rates)
    return min(findings, key=lambda finding: finding.likeness)


def _middle_h(rates: np.ndarray) -> float:
    """The hour of the day around which the rates gather, as on a clock's face."""
    angles = 2 * np.pi * (np.arange(HOURS_PER_DAY) + 0.5) / HOURS_PER_DAY
    resultant = np.sum(mean_day(rates.clip(min=0)) * np.exp(1j * angles))
    return float(np.angle(resultant) / (2 * np.pi) * HOURS_PER_DAY)


def _distance_h(hours: np.ndarray | float, other_h: float) -> np.ndarray:
    half_day_h = HOURS_PER_DAY / 2
    return np.abs((hours - other_h + half_day_h) % HOURS_PER_DAY - half_day_h)


def _night(rates: np.ndarray, sky: Sky | None) -> Finding:
    is_night = _distance_h(np.arange(HOURS_PER_DAY) + 0.5, _middle_h(rates)) >= NIGHT_DISTANCE_H
    is_night = is_night & ~np.isnan(rates)
    if sky:
        has_sunset = (sky.elevation_deg < 0).any(axis=1, keepdims=True)
        is_night &= has_sunset
    night_share = np.abs(rates[is_night]).mean() if is_night.any() else 0
    night_share /= mean_day(np.abs(rates)).max()
    if night_share <= NIGHT_NOISE_SHARE:
        return Finding(Likeness.SUNLIKE)
    likeness = Likeness.ACTIVE_AT_NIGHT if night_share > NIGHT_USE_SHARE else Likeness.ODD
    return Finding(likeness, "is not zero at night")


def _zeros(rates: np.ndarray, sky: Sky | None) -> Finding:
    # The length of the day changes with the season, so each is held against the days around it.
    nearby_days = pd.DataFrame(rates.clip(min=0)).rolling(NEARBY_DAYS, min_periods=1, center=True)
    usual = nearby_days.mean().fillna(0).to_numpy()
    well_up_rate = WELL_UP_SHARE * usual.max(axis=1, keepdims=True)

    # A day without any output is an outage, and on a dull one a coarse counter stands still.
    day_totals = np.nansum(rates.clip(min=0), axis=1, keepdims=True)
    brightness = ratio(day_totals, usual.sum(axis=1, keepdims=True), otherwise=0)
    is_resolved = brightness * well_up_rate >= rates[rates > 0].min()

    def zero_share(is_well_up: np.ndarray) -> float:
        telling = rates[is_well_up & is_resolved & ~np.isnan(rates)]
        return float((telling <= 0).mean()) if len(telling) else 0.0

    reason = "is often zero with the sun well up"
    is_high = usual >= well_up_rate
    has_risen = np.maximum.accumulate(is_high, axis=1)
    has_not_set = np.fliplr(np.maximum.accumulate(np.fliplr(is_high), axis=1))
    share = zero_share(has_risen & has_not_set)
    if share > FREQUENT_ZERO_SHARE:
        return Finding(Likeness.UNLIKE, reason)
    if sky:
        # The sun is moved to the log's clock, which may be an hour or two off.
        lag_h = _middle_h((rates > 0).astype(float)) - sky.noon_h
        share = max(share, zero_share(np.roll(sky.elevation_deg, round(lag_h)) >= WELL_UP_DEG))
    if share > RARE_ZERO_SHARE:
        return Finding(Likeness.UNEVEN, reason)
    return Finding(Likeness.SUNLIKE)


def _bell(rates: np.ndarray) -> Finding:
    days = [day[day > 0] for day in rates if (day > 0).any()]
    edge_share = np.median([max(day[0], day[-1]) / day.max() for day in days])
    fullness = np.median([day.mean() / day.max() for day in days])
    if edge_share <= MAX_EDGE_SHARE and fullness <= MAX_FULLNESS:
        return Finding(Likeness.SUNLIKE)
    likeness = Likeness.UNLIKE if fullness > MAX_FULLNESS else Likeness.UNEVEN
    return Finding(likeness, "does not rise and set as the sun does")


def _is_around_noon(rates: np.ndarray, sky: Sky | None) -> bool:
    noon_h = sky.noon_h if sky else CLOCK_NOON_H
    return bool(_distance_h(_middle_h(rates), noon_h) <= MAX_NOON_DISTANCE_H)


def _in_another_time_zone(rates: np.ndarray) -> Finding:
    """A candidate that is far from noon may still be a roof, if nothing else speaks against it."""
    moved = np.roll(rates, round(CLOCK_NOON_H - _middle_h(rates)))
    findings = [_night(moved, sky=None), _zeros(moved, sky=None), _bell(moved)]
    if all(finding.likeness == Likeness.SUNLIKE for finding in findings):
        return Finding(Likeness.FAR_FROM_NOON, "has the middle of its day far from noon")
    return Finding(Likeness.ACTIVE_AT_NIGHT, "is not zero at night")


def _size(candidate: Candidate, rates: np.ndarray, sky: Sky) -> Finding:
    is_daily = rates.shape[1] == 1
    ceiling_kw = sky.ceiling_kw.mean(axis=1, keepdims=True) if is_daily else sky.ceiling_kw
    above_kw = np.nansum((rates - ceiling_kw).clip(min=0))
    if above_kw > MAX_SHARE_ABOVE_CEILING * np.nansum(np.abs(rates)):
        return Finding(Likeness.ODD, "is more than the roof could give under a clear sky")
    is_small = candidate.high < MIN_SHARE_OF_CEILING * ceiling_kw.max()
    if is_small and len(rates) >= MIN_DAYS_FOR_SIZE:
        return Finding(Likeness.ODD, "is too small for the roof")
    return Finding(Likeness.SUNLIKE)
