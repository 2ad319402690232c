"""What sigma leaves out when a FusionForecaster has no forecast of a day, or knows only old days.

Sigma is the spread of errors on recent days with real forecasts. It says little about other days.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion_pipeline.fusion.history import History

# Up to this age, the last valid day counts as recent. After a quarter of a year it is of another
# season. Both are by judgement.
RECENT_DAYS = 14
SEASON_DAYS = 91
# A day without forecasts may turn out like any of so many last valid days.
SIMILAR_DAYS = 30
# Weights from another season are off by about this share of the forecast. By judgement.
STALE_WEIGHTS_SHARE = 0.15


class Ignorance(NamedTuple):
    """What is not known about one day."""

    # Whether both of its forecasts are imputed.
    is_blind: bool
    # How long before it the last valid day lies.
    age_days: int

    @property
    def staleness(self) -> float:
        """From 0 while the last valid day is recent, to 1 once it is of another season."""
        return float(np.interp(self.age_days, [RECENT_DAYS, SEASON_DAYS], [0, 1]))

    def error_kwh(self, forecast_kwh: float, known: History, clear_sky_kwh: float) -> float:
        """The root mean square of the errors that come on top of sigma's.

        `known` has the last SIMILAR_DAYS valid days.
        """
        if not self.is_blind:
            return self.staleness * STALE_WEIGHTS_SHARE * forecast_kwh
        # The day is like one of the last known ones or, as far as those are stale, anything from
        # nothing to a clear sky. That has a variance of a twelfth of its squared range.
        like_last_days = np.mean((known.actual_kwh - forecast_kwh) ** 2)
        like_any_day = clear_sky_kwh**2 / 12 + (clear_sky_kwh / 2 - forecast_kwh) ** 2
        added = self.staleness**2 * max(like_any_day - like_last_days, 0)
        return math.sqrt(like_last_days + added)
