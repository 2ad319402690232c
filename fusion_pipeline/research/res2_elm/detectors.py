"""The three detectors of the Res2-ELM-C paper (section 3.6), for readings far from their forecast.

Each knows a stretch of `ordinary` daylight readings, and judges later ones in time order. No
verdict depends on a later reading, and a missing one is never flagged.
"""

from typing import NamedTuple, Self

import numpy as np

from fusion_pipeline.util.arrays import (
    conformal_quantile,
    count,
    median,
    quantile,
    robust_sigma,
    windows_before,
)

# The envelope holds this share of the last so many errors. The paper's misses 4 %.
ENVELOPE_CONFIDENCE = 0.96
ENVELOPE_WINDOW = 200
# This share of the mean forecast is added to each, to keep the envelope open at dawn and dusk.
SPREAD_FLOOR_SHARE = 0.25
# These are the usual limits of a Hampel filter and of the rule on quartiles.
HAMPEL_SIGMAS = 3.0
HAMPEL_WINDOW = 48
IQR_RANGES = 1.5
# With fewer ordinary readings than this, nothing is odd.
MIN_ORDINARY_READINGS = 50
# On a run of clear days every detector flags tiny errors. So an odd reading must also miss by this
# share of the highest ordinary forecast. By judgement.
LEAST_MISS_SHARE = 0.15


class ResidualSeries(NamedTuple):
    """What was measured and what was expected, in one unit and in time order."""

    actual: np.ndarray
    expected: np.ndarray

    @property
    def errors(self) -> np.ndarray:
        return self.actual - self.expected

    def only(self, rows: np.ndarray) -> Self:
        """Those that a mask picks."""
        return self._replace(actual=self.actual[rows], expected=self.expected[rows])


def is_odd(ordinary: ResidualSeries, judged: ResidualSeries, votes: int) -> np.ndarray:
    """Whether so many detectors flag each judged reading. Alone, each flags many clouds."""
    if count(ordinary.errors) < MIN_ORDINARY_READINGS:
        return np.zeros(len(judged.actual), bool)
    verdicts = [detector(ordinary, judged) for detector in DETECTORS]
    return is_large_miss(ordinary, judged) & (np.sum(verdicts, axis=0) >= votes)


def is_large_miss(ordinary: ResidualSeries, judged: ResidualSeries) -> np.ndarray:
    """Whether each judged reading is off by enough to matter."""
    return np.abs(judged.errors) > LEAST_MISS_SHARE * np.nanmax(ordinary.expected)


def _dynamic_envelope(ordinary: ResidualSeries, judged: ResidualSeries) -> np.ndarray:
    """Flags what lies outside a conformal band from the last errors, which follows the forecast."""
    floor = SPREAD_FLOOR_SHARE * float(np.nanmean(np.abs(ordinary.expected))) or 1.0

    def scores(readings: ResidualSeries) -> np.ndarray:
        return np.abs(readings.errors) / (np.abs(readings.expected) + floor)

    recent = _preceding(scores(ordinary), scores(judged), ENVELOPE_WINDOW)
    return scores(judged) > conformal_quantile(recent, ENVELOPE_CONFIDENCE)


def _hampel(ordinary: ResidualSeries, judged: ResidualSeries) -> np.ndarray:
    """Flags an error that is many robust deviations from the median of the last ones."""
    recent = _preceding(ordinary.errors, judged.errors, HAMPEL_WINDOW)
    return np.abs(judged.errors - median(recent)) > HAMPEL_SIGMAS * robust_sigma(recent)


def _interquartile(ordinary: ResidualSeries, judged: ResidualSeries) -> np.ndarray:
    """Flags an error far outside the quartiles of the `ordinary` errors, which stay fixed."""
    lower_quartile = quantile(ordinary.errors, 0.25)
    upper_quartile = quantile(ordinary.errors, 0.75)
    reach = IQR_RANGES * (upper_quartile - lower_quartile)
    return (judged.errors < lower_quartile - reach) | (judged.errors > upper_quartile + reach)


DETECTORS = (_dynamic_envelope, _hampel, _interquartile)


def _preceding(earlier: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """For each of `values`, the `size` before it. The first ones reach back into `earlier`."""
    all_values = np.concatenate([earlier, values])
    rows = np.arange(len(all_values))
    return windows_before(rows, all_values, wanted=rows[len(earlier) :], size=size, reach=size)
