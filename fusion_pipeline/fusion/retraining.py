"""When the blend is trained again: on the calendar, while history is short, and on drift."""

from dataclasses import dataclass

import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.blend import TOO_FEW_DAYS, Blend, linear_kwh, train
from fusion_pipeline.fusion.history import History

DRIFT_DAYS = 7
DRIFT_TOLERANCE = 0.2


@dataclass(frozen=True)
class Training:
    """A blend, the first day that it served, and why it was trained then."""

    blend: Blend
    day: int
    trigger: str


def window_size(settings: FusionSettings) -> int:
    """The most valid days that a training or a drift test reads."""
    return max(settings.train_windows[-1], DRIFT_DAYS)


def trainings_in_force(
    history: History, days: np.ndarray, settings: FusionSettings, previous: Training | None = None
) -> list[Training]:
    """The training that serves each of the ascending `days`, after `previous` served before."""
    in_force = []
    for day in days.tolist():
        trigger = _trigger(history, day, settings, previous)
        if previous is None or trigger:
            previous = Training(train(history, day, settings), day, trigger)
        in_force.append(previous)
    return in_force


def _trigger(history: History, day: int, settings: FusionSettings, last: Training | None) -> str:
    if last is None or last.blend.fallback_reason == TOO_FEW_DAYS:
        return "cold_start"
    if day // settings.retrain_frequency != last.day // settings.retrain_frequency:
        return "schedule"
    return "drift" if _has_drifted(history.before(day, DRIFT_DAYS), last) else ""


def _has_drifted(recent: History, last: Training) -> bool:
    """Whether a week of days that the blend has not seen lies well above or below it."""
    if len(recent) < DRIFT_DAYS or recent.days[0] < last.day:
        return False
    blended_kwh = linear_kwh([last.blend], recent.inputs[None])[0]
    bias_kwh = np.median(recent.actual_kwh - blended_kwh)
    return bool(abs(bias_kwh) > DRIFT_TOLERANCE * abs(np.median(blended_kwh)))
