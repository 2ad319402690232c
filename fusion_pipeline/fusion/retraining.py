"""When the blend is trained again: on the calendar, while history is short, and on drift.

A position is an index into the days that trainings are wanted for.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.blend import TOO_FEW_DAYS, Blend, linear_kwh, train_many
from fusion_pipeline.fusion.history import History, windows
from fusion_pipeline.stats import median

# The blend has drifted when its median residual over so many valid days exceeds this share of
# its median. The paper does not define drift, so both are by judgement.
DRIFT_DAYS = 7
DRIFT_TOLERANCE = 0.2

# The values of `Training.trigger`.
COLD_START = "cold_start"
SCHEDULE = "schedule"
DRIFT = "drift"
REQUEST = "request"


@dataclass(frozen=True)
class Training:
    """A blend, the first day that it served, and why it was trained then."""

    blend: Blend
    day: int
    trigger: str

    @property
    def has_too_few_days(self) -> bool:
        """Whether the blend is the fallback of a history that is still too short."""
        return self.blend.fallback_reason == TOO_FEW_DAYS


class _Due(NamedTuple):
    """A training that is due at `position`, in the schedule's period that ends before `stop`."""

    position: int
    stop: int
    trigger: str


class _DriftTest:
    """Whether a week of days that a blend has not seen lies well above or below it."""

    def __init__(self, history: History, days: np.ndarray) -> None:
        self.inputs, self.actual_kwh = history.windows(days, DRIFT_DAYS)
        weeks = windows(history.days, history.days.astype(float), days, DRIFT_DAYS)
        # This is NaN until there is a whole week, so that no comparison with it holds.
        self.week_starts = weeks[:, 0]

    def first_drift(self, training: Training, first: int, stop: int) -> int | None:
        """The first position from `first` and before `stop` at which `training` has drifted."""
        is_unseen = self.week_starts[first:stop] >= training.day
        positions = first + np.flatnonzero(is_unseen)
        if not len(positions):
            return None
        weeks = self.inputs[positions]
        blended_kwh = linear_kwh([training.blend], weeks)
        residuals_kwh = self.actual_kwh[positions] - blended_kwh
        # On arrays this small the call is most of the cost, so both medians share one.
        bias_kwh, level_kwh = median(np.array([residuals_kwh, blended_kwh]))
        drifted = positions[np.abs(bias_kwh) > DRIFT_TOLERANCE * np.abs(level_kwh)]
        return int(drifted[0]) if len(drifted) else None


def window_size(settings: FusionSettings) -> int:
    """The most valid days that a training or a drift test reads."""
    return max(settings.train_windows[-1], DRIFT_DAYS)


def trainings_in_force(
    history: History, days: np.ndarray, settings: FusionSettings, previous: Training | None = None
) -> list[Training]:
    """The training that serves each of the ascending `days`. `previous` served before them."""
    new_trainings = _new_trainings(history, days, settings, previous)
    in_force = []
    current = previous
    for position in range(len(days)):
        if current is None or (position in new_trainings and current.has_too_few_days):
            # A training that the schedule asks for during the cold start is part of it.
            current = replace(new_trainings[position], trigger=COLD_START)
        else:
            current = new_trainings.get(position, current)
        in_force.append(current)
    return in_force


def _new_trainings(
    history: History, days: np.ndarray, settings: FusionSettings, previous: Training | None
) -> dict[int, Training]:
    """By position: the trainings that take place on one of `days`."""
    drift_test = _DriftTest(history, days)
    periods = days // settings.retrain_frequency
    later_starts = np.flatnonzero(np.diff(periods)) + 1
    edges = [0, *later_starts.tolist(), len(days)]
    all_due = [_Due(first, stop, SCHEDULE) for first, stop in pairwise(edges)]
    if previous is not None and previous.day // settings.retrain_frequency == periods[0]:
        # The first period has had its scheduled training, so it goes on from `previous`.
        under_way = all_due.pop(0)
        all_due = _next_due(previous, under_way.position, under_way.stop, drift_test) + all_due

    # Each period starts afresh, so every round can solve the next training of all periods together.
    trainings = {}
    while all_due:
        due_days = [int(days[due.position]) for due in all_due]
        blends = train_many(history, due_days, settings)
        next_round = []
        for due, day, blend in zip(all_due, due_days, blends, strict=True):
            training = Training(blend, day, due.trigger)
            trainings[due.position] = training
            next_round += _next_due(training, due.position + 1, due.stop, drift_test)
        all_due = next_round
    return trainings


def _next_due(last: Training, first: int, stop: int, drift_test: _DriftTest) -> list[_Due]:
    """The training that follows `last` from position `first` and before `stop`, if there is one."""
    if first >= stop:
        return []
    if last.has_too_few_days:
        return [_Due(first, stop, COLD_START)]
    position = drift_test.first_drift(last, first, stop)
    if position is None:
        return []
    return [_Due(position, stop, DRIFT)]
