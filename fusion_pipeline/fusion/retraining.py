"""When the blend is trained again: on the calendar, while history is short, and on drift."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.blend import TOO_FEW_DAYS, Blend, linear_kwh, train_many
from fusion_pipeline.fusion.history import History, windows
from fusion_pipeline.stats import median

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
    drift, periods = _DriftTest(history, days), (days // settings.retrain_frequency).tolist()
    edges = [0, *(np.flatnonzero(np.diff(periods)) + 1).tolist(), len(days)]
    trainings: dict[int, Training] = {}

    def next_due(last: Training, first: int, stop: int) -> list[tuple[int, int, str]]:
        if last.blend.fallback_reason == TOO_FEW_DAYS:
            return [(first, stop, "cold_start")] * (first < stop)
        return [(at, stop, "drift") for at in drift.positions(last, first, stop)[:1]]

    # Each period of the schedule starts afresh, so all are walked together, a training at a time.
    due = [(first, stop, "schedule") for first, stop in pairwise(edges)]
    if previous and previous.day // settings.retrain_frequency == periods[0]:
        due[:1] = next_due(previous, 0, edges[1])
    while due:
        blends = train_many(history, [int(days[at]) for at, _, _ in due], settings)
        for (at, _, trigger), blend in zip(due, blends, strict=True):
            trainings[at] = Training(blend, int(days[at]), trigger)
        due = [x for at, stop, _ in due for x in next_due(trainings[at], at + 1, stop)]

    in_force = []
    for at in range(len(days)):
        if previous is None or (at in trainings and previous.blend.fallback_reason == TOO_FEW_DAYS):
            previous = replace(trainings[at], trigger="cold_start")
        else:
            previous = trainings.get(at, previous)
        in_force.append(previous)
    return in_force


class _DriftTest:
    """Whether a week of days that a blend has not seen lies well above or below it."""

    def __init__(self, history: History, days: np.ndarray) -> None:
        self.inputs, self.actual_kwh = history.windows(days, DRIFT_DAYS)
        self.oldest = windows(history.days, history.days.astype(float), days, DRIFT_DAYS)[:, 0]

    def positions(self, last: Training, first: int, stop: int) -> list[int]:
        at = first + np.flatnonzero(self.oldest[first:stop] >= last.day)
        if not len(at):
            return []
        blended_kwh = linear_kwh([last.blend], self.inputs[at][None])[0]
        bias_kwh, level_kwh = np.abs(
            median(np.array([self.actual_kwh[at] - blended_kwh, blended_kwh]))
        )
        return at[bias_kwh > DRIFT_TOLERANCE * level_kwh].tolist()
