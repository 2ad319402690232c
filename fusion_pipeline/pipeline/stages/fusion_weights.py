"""`fusion_weights`: how the two forecasts are blended on each day."""

import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion import blend
from fusion_pipeline.pipeline.engine.stage import Reads, Result, Stage, Task, combined, days_before
from fusion_pipeline.pipeline.stages.shared.blending import (
    BLEND_COLUMNS,
    history,
    history_reads,
    trainings_by_day,
)
from fusion_pipeline.store.schema import FUSION_WEIGHTS
from fusion_pipeline.util.days import as_dates


def reads(settings: FusionSettings) -> Reads:
    """The training window, and the weights of the day before, which may still be in force."""
    return combined(
        history_reads(settings, blend.window_size(settings)),
        days_before(1).of(FUSION_WEIGHTS),
    )


def compute(task: Task) -> Result:
    """The blend in force on each day, with when and why it was trained."""
    day_before = task.days.first.toordinal() - 1
    previous = trainings_by_day(task).get(day_before)
    trainings = blend.trainings_in_force(history(task), task.days.numbers, task.settings, previous)
    blend_columns = {
        name: [getattr(training.blend, name) for training in trainings] for name in BLEND_COLUMNS
    }
    day_rows = task.day_rows(
        **blend_columns,
        trained_on=as_dates(np.array([training.day for training in trainings])),
        trigger=[training.trigger for training in trainings],
    )
    return Result({FUSION_WEIGHTS: day_rows})


STAGE = Stage(
    tables=(FUSION_WEIGHTS,),
    group="fusion",
    description="The blend of the two forecasts: robust ridge regression, or the fixed fallback.",
    reads=reads,
    compute=compute,
    first_to_use=(
        "train_window_size",
        "train_window_candidates",
        "min_train_samples",
        "fallback_weights",
        "retrain_frequency",
        "regressor",
        "non_negative",
        "sum_to_one_penalty",
    ),
)
