"""What the roof had given by each day's moment, in quarter hours."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs
from fusion_pipeline.days import QUARTERS_PER_HOUR
from fusion_pipeline.engine.task import Task
from fusion_pipeline.frames import micros_of
from fusion_pipeline.hours import by_day, duration_h, micros
from fusion_pipeline.quality import rules
from fusion_pipeline.quality.curtailment import HeldBack
from fusion_pipeline.quality.late_counters import without_pauses
from fusion_pipeline.quality.steps import measured_steps
from fusion_pipeline.quality.tracks import Track
from fusion_pipeline.stages.shared.inverters import earlier_inverters
from fusion_pipeline.store.schema import RAW_INVERTER_LOGS


def readings_so_far(task: Task, quarters: pd.DataFrame, moments_us: np.ndarray) -> Track:
    """The track on `quarters`, which have the sun. Its energy is NaN where nothing is known.

    A day on which the log cannot be right, by its size or its clock, has no readings at all.
    """
    site = task.site
    days = by_day(quarters)
    log = without_pauses(_known_rows(task, moments_us))
    track = measured_steps(log, quarters, site, earlier_inverters(task))
    is_past = micros_of(quarters, "period_end") <= moments_us[days.of_row]
    track = track._replace(energy_kwh=np.where(is_past, track.energy_kwh, np.nan))

    most_kw = rules.MAX_UNDERSTATEMENT * rules.MAX_HOURLY_KWH_PER_KWP * site.kwp
    is_too_high = track.energy_kwh > most_kw * duration_h(quarters)
    is_wrong = days.any(is_too_high | rules.dark_hours(track, quarters, site.kwp))
    return track._replace(energy_kwh=np.where(is_wrong[days.of_row], np.nan, track.energy_kwh))


def without_held_back(
    read_kw: np.ndarray, forecast_kw: np.ndarray, clear_kw: np.ndarray
) -> np.ndarray:
    """The readings by day and quarter, with NaN in the hours that may have been held back.

    Those say nothing of the sky, and so must not lower the rest of the day.
    """
    day_count, quarter_count = read_kw.shape
    hours = Runs(np.arange(read_kw.size) // QUARTERS_PER_HOUR)
    days = Runs(np.arange(day_count).repeat(quarter_count // QUARTERS_PER_HOUR))

    def while_read(power_kw: np.ndarray) -> np.ndarray:
        return hours.mean(np.where(np.isnan(read_kw), np.nan, power_kw).ravel())

    held_back = HeldBack(while_read(read_kw), while_read(forecast_kw), while_read(clear_kw), days)
    is_held = held_back.may_be_held[hours.of_row].reshape(read_kw.shape)
    return np.where(is_held, np.nan, read_kw)


def _known_rows(task: Task, moments_us: np.ndarray) -> pd.DataFrame:
    """The logged intervals that had ended by the moment of the day that they end in."""
    log = task[RAW_INVERTER_LOGS]
    starts_us = micros_of(log, "period_start")
    ends_us = micros_of(log, "period_end")
    day_starts_us = micros(task.days.edges(task.site.timezone))[:-1]
    day = np.searchsorted(day_starts_us, ends_us) - 1
    # In a replay, an interval that reaches back past the moment before would tell on that day.
    reaches_back = (day > 0) & (starts_us < moments_us[day - 1])
    return log[(ends_us <= moments_us[day]) & ~reaches_back]
