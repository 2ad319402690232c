"""What a day's output says about the roof, once the weather has had its say.

A day's `share` is its energy over the stated arrays' clear sky. The roof's `clear_share` is what
that comes to on a clear day. Clouds take the share far below it, but hardly ever above, and they
leave a ragged curve. So a smooth day that was forecast to be bright tells most.
"""

import math
from typing import NamedTuple

import numpy as np

# The log of share over clear share follows a Student's t with a scale of its own to each side.
# These numbers are rounded from a maximum-likelihood fit to seven sites of docs/accuracy.md.
MODE_PER_LOG_SKY = 0.4
MODE_PER_ROUGHNESS = 0.25
BASE_SCALE_UP = 0.05
SCALE_UP_PER_MODE = 0.2
BASE_SCALE_DOWN = 0.02
SCALE_DOWN_PER_MODE = 1.1
SCALE_DOWN_PER_ROUGHNESS = 0.2
DEGREES_UP = 6
DEGREES_DOWN = 3.5
# From this roughness on, a curve no longer shows that the day was clearer than forecast. A day
# that is known only as a total counts as this rough.
CLOUDY_ROUGHNESS = 0.2
ROUGHNESS_RANGE = (0.02, 1.0)
MIN_SKY = 0.1
# A weather forecast may be wholly wrong, the more often the rougher the curve is. The day then has
# any share from MIN_CLOUD_SHARE of a clear one up. And a log may be wrong in any way at all.
MISS_CHANCE_PER_ROUGHNESS = 0.3
MIN_CLOUD_SHARE = 0.1
LEAST_DENSITY = 1e-4
# A share of zero has no logarithm.
_TINY_SHARE = 1e-9


class Evidence(NamedTuple):
    """By day. `mode` is the likeliest log of share over clear share, between its two scales."""

    share: np.ndarray
    mode: np.ndarray
    scale_down: np.ndarray
    scale_up: np.ndarray
    miss_chance: np.ndarray

    @classmethod
    def of(cls, share: np.ndarray, sky: np.ndarray, roughness: np.ndarray) -> "Evidence":
        """`sky` is the forecast's clearness, up to 1. `roughness` is NaN without a curve."""
        roughness = np.nan_to_num(roughness, nan=CLOUDY_ROUGHNESS).clip(*ROUGHNESS_RANGE)
        cloudiness = np.minimum(roughness / CLOUDY_ROUGHNESS, 1)
        forecast_loss = -MODE_PER_LOG_SKY * np.log(sky.clip(MIN_SKY, 1))
        loss = forecast_loss * cloudiness + MODE_PER_ROUGHNESS * roughness
        scale_down = SCALE_DOWN_PER_MODE * loss + SCALE_DOWN_PER_ROUGHNESS * roughness
        return cls(
            share=share,
            mode=-loss,
            scale_down=BASE_SCALE_DOWN + scale_down,
            scale_up=BASE_SCALE_UP + SCALE_UP_PER_MODE * loss,
            miss_chance=MISS_CHANCE_PER_ROUGHNESS * np.minimum(roughness, CLOUDY_ROUGHNESS),
        )

    def on(self, positions: np.ndarray | slice) -> "Evidence":
        """That of the days at these positions."""
        return Evidence(*(values[positions] for values in self))

    def at_level_one(self, levels: np.ndarray) -> "Evidence":
        """What the days would have shown without the roof's level, which is by day."""
        return self._replace(share=self.share / levels)

    def densities(self, clear_shares: np.ndarray) -> np.ndarray:
        """By day and clear share: the probability density of the log of the day's share."""
        share, mode, scale_down, scale_up, miss_chance = (values[:, None] for values in self)
        log_share = np.log(np.maximum(share, _TINY_SHARE)) - np.log(clear_shares)
        excess = log_share - mode
        is_below = excess < 0
        scores = excess / np.where(is_below, scale_down, scale_up)
        halves = np.empty_like(scores)
        halves[is_below] = _student_t(scores[is_below], DEGREES_DOWN)
        halves[~is_below] = _student_t(scores[~is_below], DEGREES_UP)
        as_forecast = 2 / (scale_down + scale_up) * halves
        least_log_share = np.log(MIN_CLOUD_SHARE)
        after_a_miss = ((least_log_share < log_share) & (log_share < 0)) / -least_log_share
        return (1 - miss_chance) * as_forecast + miss_chance * after_a_miss + LEAST_DENSITY


def _student_t(values: np.ndarray, degrees: float) -> np.ndarray:
    # scipy.stats has this too, but is slow to import, and to call on arrays this small.
    area = math.sqrt(degrees * math.pi) * math.gamma(degrees / 2) / math.gamma((degrees + 1) / 2)
    return (1 + values**2 / degrees) ** (-(degrees + 1) / 2) / area
