"""`daily_scale`: the daily calibration of the blend."""

import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion import calibration
from fusion_pipeline.pipeline.engine.stage import (
    SAME_DAY,
    Reads,
    Result,
    Stage,
    Task,
    combined,
    days_before,
)
from fusion_pipeline.pipeline.stages.shared.blending import blends_in_force, history, history_reads
from fusion_pipeline.store.schema import DAILY_SCALE, FUSION_WEIGHTS


def reads(settings: FusionSettings) -> Reads:
    """The calibration window, the day's weights, and the scale of the day before."""
    return combined(
        history_reads(settings, calibration.window_size(settings)),
        SAME_DAY.of(FUSION_WEIGHTS),
        days_before(1).of(DAILY_SCALE),
    )


def compute(task: Task) -> Result:
    """Each day's scale. With too few recent days it stays as it was, which at first is 1."""
    [stored_scale] = task.values(DAILY_SCALE, "scale", task.days_before(1))
    previous_scale = 1.0 if np.isnan(stored_scale) else float(stored_scale)
    columns = calibration.calibrate(
        history(task), task.days.numbers, blends_in_force(task), task.settings, previous_scale
    )
    return Result({DAILY_SCALE: task.day_rows(**columns)})


STAGE = Stage(
    tables=(DAILY_SCALE,),
    group="fusion",
    description="The daily calibration: recent production as a share of the blend.",
    reads=reads,
    compute=compute,
    first_to_use=("calibration_window_size", "calibration_window_candidates", "alpha"),
)
