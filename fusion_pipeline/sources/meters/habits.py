"""How a counter behaves all through its log. Each of its days is then judged against that."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion_pipeline.sources.meters.meter import Roof
from fusion_pipeline.sources.meters.units import last_digit
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.hours import HOUR_US

# A reading may come so much late, and then holds that time's energy too.
LATE_H = 0.25
# A counter's high power is this margin above this quantile of its rates, which a few false
# readings do not move.
HIGH_LEVEL = 0.9
HIGH_MARGIN = 1.5
# It is rounded up to a power of this, so that a growing log seldom changes its old intervals.
HIGH_ROUNDING = 1.25
# At the edge of a cloud, a roof exceeds its rating.
MAX_KW_PER_KWP = 1.25
# These are hours at full power. Less than the first is an inverter's own use, or rounding. Less
# than the second does not matter to a day's total, and a larger last digit hides the hours.
JITTER_H = 0.016
NEGLIGIBLE_H = 0.04
# A daily counter begins this share of its mornings below the evening before. A name that says so
# needs less proof.
LOWER_MORNING_SHARE = 0.5
NAMED_LOWER_MORNING_SHARE = 0.25


class Readings(NamedTuple):
    """A counter's state at ascending times, and the position of each one's local day."""

    times_us: np.ndarray
    kwh: np.ndarray
    day: np.ndarray

    def where(self, is_kept: np.ndarray) -> "Readings":
        return Readings(*(values[is_kept] for values in self))

    def repeats_yesterday(self) -> np.ndarray:
        """Whether each shows an earlier day's last count, with nothing but zeros in between."""
        positive = np.flatnonzero(self.kwh > 0)
        equals = Groups(self.kwh[positive])
        first_day = self.day[positive][equals.starts]
        repeats = np.zeros(len(self.kwh), bool)
        repeats[positive] = self.day[positive] > first_day[equals.of_row]
        return repeats


@dataclass(frozen=True)
class Habits:
    """What a counter's whole log shows.

    Attributes:
        resets_nightly: It starts afresh between each day's output and the next.
        reports_changes: It has a row only when it moves, so silence means that it stood still.
        resolution_kwh: Its last digit; zero if it is not rounded.
        high_kw: It seldom rises faster.
        max_kw: It cannot rise faster, by its own log and by the roof's size.
    """

    resets_nightly: bool
    reports_changes: bool
    resolution_kwh: float
    high_kw: float
    max_kw: float

    @property
    def jitter_kwh(self) -> float:
        """A smaller fall is no fault."""
        return JITTER_H * self.max_kw

    @property
    def negligible_kwh(self) -> float:
        """It hardly matters, or cannot be known, when so little was produced."""
        return max(NEGLIGIBLE_H * self.max_kw, 1.5 * self.resolution_kwh)

    @property
    def is_coarse(self) -> bool:
        """Whether it may stand still for hours on a working roof."""
        return self.resolution_kwh > NEGLIGIBLE_H * self.max_kw

    def most_kwh(self, power_kw: float, hours: np.ndarray) -> np.ndarray:
        """The most that it can rise by, after so many hours at this power."""
        return power_kw * (hours + LATE_H) + self.resolution_kwh

    def in_words(self) -> list[str]:
        """Those that an owner would want to know. Each completes "The meter ..."."""
        applies = {
            "starts afresh each night": self.resets_nightly,
            "reports only when it moves": self.reports_changes,
            f"counts in steps of {self.resolution_kwh:g} kWh, which are spread over the time "
            "that each took": self.is_coarse,
        }
        return [words for words, does_apply in applies.items() if does_apply]


def find_habits(
    readings: Readings, roof: Roof | None, is_named_daily: bool, reports_changes: bool
) -> Habits:
    """The habits of a counter. Zeros and repeats of yesterday may be false, and are not used."""
    counting = readings.where((readings.kwh > 0) & ~readings.repeats_yesterday())
    is_move = np.diff(counting.kwh, prepend=np.nan) != 0
    moves = counting.where(is_move)
    rises_kwh = np.diff(moves.kwh)

    high_kw = _high_kw(moves)
    max_kw = max(high_kw, MAX_KW_PER_KWP * roof.kwp if roof else 0)

    is_morning = np.diff(moves.day) > 0
    has_fallen = rises_kwh < -JITTER_H * max_kw
    lower_mornings = (is_morning & has_fallen).sum() + is_named_daily
    needed_share = NAMED_LOWER_MORNING_SHARE if is_named_daily else LOWER_MORNING_SHARE
    return Habits(
        resets_nightly=bool(lower_mornings >= max(needed_share * is_morning.sum(), 1)),
        reports_changes=reports_changes,
        resolution_kwh=last_digit(rises_kwh[rises_kwh > 0]),
        high_kw=high_kw or max_kw,
        max_kw=max_kw,
    )


def _high_kw(moves: Readings) -> float:
    """From the rate after each move, over at least the time by which a reading may be late."""
    late_us = int(LATE_H * HOUR_US)
    later = np.searchsorted(moves.times_us, moves.times_us + late_us).clip(max=len(moves.kwh) - 1)
    hours = np.maximum(moves.times_us[later] - moves.times_us, late_us) / HOUR_US
    rates_kw = (moves.kwh[later] - moves.kwh) / hours
    rates_kw = rates_kw[rates_kw > 0]
    if not len(rates_kw):
        return 0.0
    high_kw = HIGH_MARGIN * np.quantile(rates_kw, HIGH_LEVEL, method="higher")
    return float(HIGH_ROUNDING ** np.ceil(np.log(high_kw) / np.log(HIGH_ROUNDING)))
