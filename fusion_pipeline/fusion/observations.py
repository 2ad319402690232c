"""The recent days that a FusionForecaster remembers."""

import math
from typing import NamedTuple

import numpy as np

from fusion_pipeline.fusion.history import FORECAST_COUNT, History
from fusion_pipeline.fusion.imputation import carry_forward, fill_gti
from fusion_pipeline.fusion.limits import energy_limit_kwh

# Until a day's length is given, it is the year's mean.
DEFAULT_DAYLIGHT_HOURS = 12.0
# With no location to go by, a clear day is half a sine wave with its top at P_max.
# Its mean power is this share of P_max.
CLEAR_DAY_SHARE = 2 / math.pi
# Old days are forgotten when there are this many times `size`. Forgetting leaves at most twice
# `size`, so it is seldom needed.
FORGET_FACTOR = 3


def clear_day_kwh(p_max_kw: float, daylight_h: np.ndarray) -> np.ndarray:
    """What a clear day of each length gives."""
    return energy_limit_kwh(CLEAR_DAY_SHARE * p_max_kw, daylight_h)


class Observation(NamedTuple):
    """One day, with NaN for what is missing."""

    ai_kwh: float
    gti_kwh: float
    actual_kwh: float
    daylight_hours: float
    features: tuple[float, ...]

    @property
    def is_valid(self) -> bool:
        """Whether it has both forecasts and the production, and so can be learned from."""
        return not math.isnan(self.ai_kwh + self.gti_kwh + self.actual_kwh)

    @property
    def inputs(self) -> tuple[float, ...]:
        """The two forecasts and the extra features, in the order that a blend takes them."""
        return (self.ai_kwh, self.gti_kwh, *self.features)


class Observations:
    """Keeps at least the last `size` days and the last `size` valid days, in bounded memory."""

    def __init__(self, size: int, feature_count: int) -> None:
        self.size = size
        self.feature_count = feature_count
        self.by_day: dict[int, Observation] = {}

    def add(self, day: int, observation: Observation) -> None:
        """Record a day, replacing an earlier record of it."""
        self.by_day[day] = observation
        if len(self.by_day) > FORGET_FACTOR * self.size:
            self._forget_old_days()

    def history(self) -> History:
        """The valid days among those that are remembered."""
        days = sorted(self.by_day)
        rows = [self.by_day[day] for day in days]
        # The shape is stated, so that it is right without any rows too.
        shape = (len(rows), FORECAST_COUNT + self.feature_count)
        inputs = np.array([row.inputs for row in rows]).reshape(shape)
        actual_kwh = np.array([row.actual_kwh for row in rows])
        return History.of_valid_days(np.array(days, int), inputs, actual_kwh)

    def impute(self, day: int, observation: Observation, p_max_kw: float) -> Observation:
        """`observation`, with its missing inputs made up from the days before `day`."""
        earlier_days = sorted(known for known in self.by_day if known < day)
        days = np.array([*earlier_days, day])
        rows = [self.by_day[known] for known in earlier_days] + [observation]
        ai_kwh = np.array([row.ai_kwh for row in rows])
        gti_kwh = np.array([row.gti_kwh for row in rows])
        daylight_h = np.array([row.daylight_hours for row in rows])

        known_daylight_h = daylight_h[~np.isnan(daylight_h)]
        last_daylight_h = known_daylight_h[-1] if len(known_daylight_h) else DEFAULT_DAYLIGHT_HOURS
        daylight_h = np.nan_to_num(daylight_h, nan=last_daylight_h)

        filled_gti_kwh = fill_gti(days, gti_kwh, ai_kwh, clear_day_kwh(p_max_kw, daylight_h))[-1]
        carried_ai_kwh = carry_forward(days, ai_kwh)[-1]
        return observation._replace(
            ai_kwh=np.nan_to_num(carried_ai_kwh, nan=filled_gti_kwh),
            gti_kwh=filled_gti_kwh,
            daylight_hours=last_daylight_h,
        )

    def _forget_old_days(self) -> None:
        days = sorted(self.by_day)
        valid_days = [day for day in days if self.by_day[day].is_valid]
        kept_days = days[-self.size :] + valid_days[-self.size :]
        self.by_day = {day: self.by_day[day] for day in kept_days}
