"""An hour's P10 and P90, calibrated on the roof's own hours, whatever model made the forecast.

Each side of the band is a spread times a factor. After each day the factor grows if over a tenth
of the hours lay beyond that side, and shrinks if fewer did. This is online conformal prediction,
which remembers nothing but its factors. The hours under a low sun have factors of their own.

It is applied in `pipeline/stages/forecast_uncertainty/hourly.py`.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.util.arrays import Groups, ratio
from fusion_pipeline.util.quantiles import NAMED_LEVELS

# The share of hours that should lie beyond each side.
TAIL = NAMED_LEVELS["p10_kwh"]
# Under a lower sun the errors are more the horizon's and the inverter's than the clouds'.
LOW_SUN_ZENITH_DEG = 80
# Factors have a row for each side, down and up, and a column for the high and the low sun.
FIRST_FACTORS = np.ones((2, 2))
# The constants below are the best of a few that were tried on the sites of docs/accuracy.md, by the
# share of hours held and by the pinball loss. Twice this rate had a higher loss.
ADAPTATION_RATE = 0.1
# The bounds keep a factor from running away, as it would after misses above the physical limit.
MIN_FACTOR = 0.7
MAX_FACTOR = 3.0
# An hour varies more than its day, and a dim hour most.
PEAK_WIDENING = 1.3
SPREAD_EXPONENT = 0.6


def spread_shares(energy_shares: np.ndarray, days: Groups) -> np.ndarray:
    """Each hour's spread over its day's, from its share of the day's energy.

    It serves a forecast that has no hourly quantiles of its own.
    """
    peak_shares = days.max(energy_shares)[days.of_row]
    return PEAK_WIDENING * peak_shares * (energy_shares / peak_shares) ** SPREAD_EXPONENT


class RawBands(NamedTuple):
    """By hour, before calibration. Each band reaches at least `max_p10_kwh` and `min_p90_kwh`."""

    p50_kwh: np.ndarray
    spread_down_kwh: np.ndarray
    spread_up_kwh: np.ndarray
    max_p10_kwh: np.ndarray
    min_p90_kwh: np.ndarray
    limit_kwh: np.ndarray
    zenith_deg: np.ndarray

    def only(self, hours: slice) -> "RawBands":
        return RawBands(*(values[hours] for values in self))

    def band_kwh(self, factors: np.ndarray) -> np.ndarray:
        """A row of P10 and one of P90, between zero and the limit."""
        down, up = factors[:, _factor_column(self.zenith_deg)]
        p10_kwh = np.minimum(self.p50_kwh - down * self.spread_down_kwh, self.max_p10_kwh)
        p90_kwh = np.maximum(self.p50_kwh + up * self.spread_up_kwh, self.min_p90_kwh)
        return np.clip([p10_kwh, p90_kwh], 0, self.limit_kwh)


def next_factors(
    factors: np.ndarray, band_kwh: np.ndarray, actual_kwh: np.ndarray, zenith_deg: np.ndarray
) -> np.ndarray:
    """The factors after a day, from its hours. An actual of NaN does not count."""
    p10_kwh, p90_kwh = band_kwh
    column = _factor_column(zenith_deg)

    def hour_counts(holds: np.ndarray) -> np.ndarray:
        return np.bincount(column[holds], minlength=factors.shape[1])

    misses = np.array([hour_counts(actual_kwh < p10_kwh), hour_counts(actual_kwh > p90_kwh)])
    missed_shares = ratio(misses, hour_counts(~np.isnan(actual_kwh)), otherwise=TAIL)
    return (factors * np.exp(ADAPTATION_RATE * (missed_shares - TAIL))).clip(MIN_FACTOR, MAX_FACTOR)


def calibrated(
    raw: RawBands, actual_kwh: np.ndarray, days: Groups, factors: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Walks through the days, each with the factors that the days before it have left.

    Args:
        raw: The hours of consecutive days.
        actual_kwh: By hour, and NaN where nothing is to be learned.
        days: The hours of each day.
        factors: Those of the first day.

    Returns:
        A row of the hours' P10 and one of their P90; and each day's factors.
    """
    band_kwh = np.empty((2, len(actual_kwh)))
    factors_by_day = []
    for hours in map(slice, days.starts, [*days.starts[1:], None]):
        of_day = raw.only(hours)
        band_kwh[:, hours] = of_day.band_kwh(factors)
        factors_by_day.append(factors)
        factors = next_factors(factors, band_kwh[:, hours], actual_kwh[hours], of_day.zenith_deg)
    return band_kwh, factors_by_day


def _factor_column(zenith_deg: np.ndarray) -> np.ndarray:
    return (zenith_deg >= LOW_SUN_ZENITH_DEG).astype(int)
