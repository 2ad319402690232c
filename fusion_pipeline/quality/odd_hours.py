"""Logged hours that the weather does not explain, such as a dropout at noon."""

import numpy as np

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.days import HOURS_PER_DAY
from fusion_pipeline.quality.detectors import Readings, is_large_miss, is_odd
from fusion_pipeline.stats import median

# A day's level is taken from the hours that should give this share of its best one, or more.
TELLING_SHARE = 0.25
# Two detectors are enough, since the envelope lets even a dropout pass on a dull day.
VOTES = 2
# Clouds make a few hours odd every week. So an hour must also be further from what was expected,
# by the logarithm of their ratio, than this many times the furthest ordinary one. That was chosen
# on five sites to keep false alarms rare.
RECORD_MARGIN = 1.25
# This share of the mean is added to both sides of a ratio, so that zero has a logarithm.
RATIO_FLOOR_SHARE = 0.05


def with_expectation(
    actual: np.ndarray, forecast: np.ndarray, day: np.ndarray, hour: np.ndarray
) -> Readings:
    """Daylight hours in order, each expected to miss its forecast as the hours like it did.

    Those are the same `hour` (0 to 23) of the other days, which share its shade, and then the rest
    of its `day`, which share its weather.
    """
    days = Runs(day)

    def shares_of(expected: np.ndarray) -> np.ndarray:
        shares = np.full((len(days), HOURS_PER_DAY), np.nan)
        shares[days.of_row, hour] = ratio(actual, expected)
        return shares

    shaded = forecast * np.nan_to_num(median(shares_of(forecast).T), nan=1)[hour]
    is_telling = shaded > TELLING_SHARE * days.max(shaded)[days.of_row]
    levels = np.nan_to_num(median(shares_of(shaded * is_telling)), nan=1)
    return Readings(actual, shaded * levels[days.of_row])


def is_unexplained(ordinary: Readings, judged: Readings) -> np.ndarray:
    """Whether each judged hour is odd, and is zero or further off than any cloud made one."""
    is_marked = is_odd(ordinary, judged, VOTES)
    if not is_marked.any():
        return is_marked
    floor = RATIO_FLOOR_SHARE * ordinary.expected.mean() or 1.0

    def distances(readings: Readings) -> np.ndarray:
        return np.abs(np.log((readings.actual.clip(0) + floor) / (readings.expected + floor)))

    # No cloud takes all light, and an earlier dropout must not excuse the next.
    may_be_cloud = is_large_miss(ordinary, ordinary) & (ordinary.actual > floor)
    record = distances(ordinary)[may_be_cloud].max(initial=0)
    is_dropout = judged.actual <= 0
    return is_marked & (is_dropout | (distances(judged) > RECORD_MARGIN * record))
