"""The energy between the readings of a counter that may dip, reset or restart."""

import numpy as np
import pandas as pd

from fusion_pipeline.days import HOUR, day_starts

# A fall of less than this share is jitter, or a rounded reading beside an exact one.
SMALL_FALL_SHARE = 0.1
# A rise this many times the usual one cannot be one step's production.
JUMP_FACTOR = 10
LONGEST_DIP = np.timedelta64(7, "D")


def counter_intervals(readings_kwh: pd.Series, timezone: str) -> pd.DataFrame:
    """`period_start`, `period_end` and `energy_kwh`, from readings by their ascending times."""
    readings_kwh = readings_kwh.dropna()
    dates = readings_kwh.index.tz_convert(timezone).tz_localize(None).normalize()
    is_true = _true_readings(readings_kwh, dates.to_numpy())
    kwh, dates = readings_kwh[is_true].reset_index(drop=True), dates[is_true]
    ends = pd.Series(readings_kwh.index[is_true])
    starts, rises_kwh = ends.shift(1), kwh.diff()

    midnights = pd.Series(day_starts(dates, timezone))
    has_fallen = rises_kwh < 0
    # After a reset in the night, the reading is what came since. After a restart by day, what
    # came before it in that step is not known.
    is_reset = has_fallen & (kwh <= kwh.shift(1) / 2) & (rises_kwh.shift(1) == 0)
    is_new_day = has_fallen & (starts < midnights) & (midnights < ends)
    return pd.DataFrame(
        {
            "period_start": starts.mask(is_new_day & (ends - starts > HOUR), midnights),
            "period_end": ends,
            "energy_kwh": rises_kwh.mask(has_fallen, kwh.where(is_reset | is_new_day)),
        }
    )[1:]


def _true_readings(readings_kwh: pd.Series, dates: np.ndarray) -> np.ndarray:
    """False for a stray high reading, and for a dip after which the counter goes on as before."""
    kwh, times = readings_kwh.to_numpy(), readings_kwh.index.to_numpy("datetime64[us]")
    rises_kwh = np.diff(kwh)
    jump_kwh = JUMP_FACTOR * np.median(rises_kwh[rises_kwh > 0]) if any(rises_kwh > 0) else 0
    is_true = np.ones(len(kwh), bool)
    if len(kwh) and kwh.max() > 0:
        # A lifetime counter that starts out asleep.
        awake = int(np.argmax(kwh > 0))
        is_true[:awake] = kwh[awake] <= JUMP_FACTOR * jump_kwh

    for fall in np.flatnonzero(rises_kwh < 0) + 1:
        if not is_true[fall - 1]:
            continue
        level_kwh = kwh[fall - 1]
        if fall > 1 and is_true[fall - 2] and 0 < kwh[fall - 2] <= kwh[fall]:
            is_true[fall - 1] = False
            continue
        ahead = kwh[fall : np.searchsorted(times, times[fall] + LONGEST_DIP)] >= level_kwh
        if not ahead.any():
            continue
        back = fall + int(ahead.argmax())
        rose_today = kwh[np.searchsorted(dates, dates[back]) : fall].min(initial=np.inf) < level_kwh
        is_mid_count = rose_today or level_kwh > jump_kwh
        is_small = kwh[fall:back].min() > (1 - SMALL_FALL_SHARE) * level_kwh
        comes_back_at_once = kwh[back - 1] <= kwh[fall]
        if is_small or (comes_back_at_once and is_mid_count):
            is_true[fall:back] = False
    return is_true
