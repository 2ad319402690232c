"""The recent days that a FusionForecaster remembers."""

import datetime as dt
import math
from typing import NamedTuple

import numpy as np

from fusion_pipeline.errors import InputError
from fusion_pipeline.fusion.history import History
from fusion_pipeline.fusion.imputation import carry_forward, fill_gti

DateLike = dt.date | str | np.datetime64

DEFAULT_DAYLIGHT_HOURS = 12.0
# With no location to go by, a clear day is half a sine wave with its top at P_max.
CLEAR_DAY_SHARE = 2 / math.pi


class Observation(NamedTuple):
    """One day, with NaN for what is missing."""

    ai_kwh: float
    gti_kwh: float
    actual_kwh: float
    daylight_hours: float
    features: tuple[float, ...]

    @property
    def is_valid(self) -> bool:
        return not math.isnan(self.ai_kwh + self.gti_kwh + self.actual_kwh)


class Observations:
    """Keeps at least the last `size` days and the last `size` valid days, in bounded memory."""

    def __init__(self, size: int, feature_count: int) -> None:
        self.size = size
        self.feature_count = feature_count
        self.by_day: dict[int, Observation] = {}

    def add(self, day: int, observation: Observation) -> None:
        self.by_day[day] = observation
        if len(self.by_day) > 3 * self.size:
            days = sorted(self.by_day)
            valid_days = [day for day in days if self.by_day[day].is_valid]
            self.by_day = {day: self.by_day[day] for day in days[-self.size :]} | {
                day: self.by_day[day] for day in valid_days[-self.size :]
            }

    def history(self) -> History:
        days = sorted(self.by_day)
        rows = [self.by_day[day] for day in days]
        inputs = np.array([(row.ai_kwh, row.gti_kwh, *row.features) for row in rows])
        return History.of_valid_days(
            np.array(days, int),
            inputs.reshape(len(rows), 2 + self.feature_count),
            np.array([row.actual_kwh for row in rows]),
        )

    def impute(self, day: int, observation: Observation, p_max_kw: float) -> Observation:
        """`observation`, with its missing inputs made up from the days before `day`."""
        earlier = sorted(known for known in self.by_day if known < day)
        rows = [*(self.by_day[known] for known in earlier), observation]
        days = np.array([*earlier, day])
        ai_kwh, gti_kwh, daylight_hours = np.array(
            [(row.ai_kwh, row.gti_kwh, row.daylight_hours) for row in rows]
        ).T
        known_hours = daylight_hours[~np.isnan(daylight_hours)]
        last_hours = known_hours[-1] if len(known_hours) else DEFAULT_DAYLIGHT_HOURS
        clear_sky_kwh = CLEAR_DAY_SHARE * p_max_kw * np.nan_to_num(daylight_hours, nan=last_hours)
        gti_kwh = fill_gti(days, gti_kwh, ai_kwh, clear_sky_kwh)
        return observation._replace(
            ai_kwh=np.nan_to_num(carry_forward(days, ai_kwh)[-1], nan=gti_kwh[-1]),
            gti_kwh=gti_kwh[-1],
            daylight_hours=last_hours,
        )


def parse_day(date: DateLike) -> int:
    if isinstance(date, dt.date) and date == date:  # pandas' NaT is a date unequal to itself
        return date.toordinal()
    try:
        return dt.date.fromisoformat(str(date)[:10]).toordinal()
    except ValueError:
        raise InputError(f"date: {date!r} is not a date such as 2025-01-31") from None


def parse_number(
    name: str, value: float | None, low: float = -math.inf, high: float = math.inf
) -> float:
    """`value` as a float, with NaN for None."""
    try:
        number = math.nan if value is None else float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name}: {value!r} is not a number") from None
    if math.isinf(number):
        raise InputError(f"{name}: {value!r} is not finite")
    if number < low or number > high:
        raise InputError(f"{name}: {value!r} is not between {low:g} and {high:g}")
    return number
