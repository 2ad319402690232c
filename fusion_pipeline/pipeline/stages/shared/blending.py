"""What the stages of the Fusion method read: a day's inputs, the valid days, and the weights.

A valid day is usable and unobstructed, and neither its AI nor its GTI forecast was imputed.
"""

from dataclasses import fields

import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.blend import Blend, Training
from fusion_pipeline.fusion.history import History, reach_days
from fusion_pipeline.pipeline.engine.stage import (
    Reads,
    Task,
    combined,
    days_before,
    through_the_day,
)
from fusion_pipeline.pipeline.stages.shared.roof import levels_view, production_view, training_kwh
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    DAILY_PRODUCTION,
    FUSION_WEIGHTS,
    GTI_FORECASTS,
    Table,
)
from fusion_pipeline.store.session import as_matrix
from fusion_pipeline.util.arrays import Groups, looked_up
from fusion_pipeline.util.days import day_numbers

# Each field of a blend has a column of its name in `fusion_weights`.
BLEND_COLUMNS = [field.name for field in fields(Blend)]


def ai_view(*more_columns: str) -> Table:
    """What `history` reads of `ai_forecasts`, and any more columns."""
    return AI_FORECASTS.only("ai_kwh", "is_imputed", "ai_level", *more_columns)


def gti_view(settings: FusionSettings, *more_columns: str) -> Table:
    """What `history` reads of `gti_forecasts`, and any more columns."""
    # Lists are slow to read, so `features` is left out where it is empty.
    features = ["features"] if settings.extra_features else []
    return GTI_FORECASTS.only("gti_kwh", "is_imputed", *features, *more_columns)


def history_reads(settings: FusionSettings, window_size: int) -> Reads:
    """What `history` reads to fill a window of so many valid days."""
    look_back_days = reach_days(window_size)
    views = (ai_view(), gti_view(settings), production_view())
    return combined(
        days_before(look_back_days).of(*views),
        through_the_day(look_back_days).of(levels_view()),
    )


def history(task: Task) -> History:
    """The valid days among those that the task has read, normalised."""
    days = task.days_read(DAILY_PRODUCTION)
    return History.of_valid_days(days, blend_inputs(task, days), valid_kwh(task, days))


def valid_kwh(task: Task, days: np.ndarray) -> np.ndarray:
    """Normalised production on these day numbers; NaN on a day that is not valid."""
    return np.where(has_imputed_input(task, days), np.nan, training_kwh(task, days))


def has_imputed_input(task: Task, days: np.ndarray) -> np.ndarray:
    """Whether the AI or the GTI forecast is imputed on each of these day numbers."""
    is_ai_imputed = task.is_true(AI_FORECASTS, "is_imputed", days)
    is_gti_imputed = task.is_true(GTI_FORECASTS, "is_imputed", days)
    return is_ai_imputed | is_gti_imputed


def blend_inputs(task: Task, days: np.ndarray) -> np.ndarray:
    """A row for each of these day numbers: AI and GTI forecast in kWh, and the extra features.

    The AI forecast is divided by the performance index that it was made for.
    """
    ai_level = task.values(AI_FORECASTS, "ai_level", days)
    columns = [
        task.values(AI_FORECASTS, "ai_kwh", days) / ai_level,
        task.values(GTI_FORECASTS, "gti_kwh", days),
    ]
    if task.settings.extra_features:
        rows = task[GTI_FORECASTS]
        dates = task.days_read(GTI_FORECASTS)
        features = as_matrix(rows["features"]).reshape(len(rows), len(task.settings.extra_features))
        columns += [looked_up(dates, feature, days) for feature in features.T]
    return np.column_stack(columns)


def blends_in_force(task: Task) -> list[Blend]:
    """The blend of each of the task's days."""
    trainings = trainings_by_day(task)
    return [trainings[day].blend for day in task.days.numbers.tolist()]


def trainings_by_day(task: Task) -> dict[int, Training]:
    """The training in force on each day number that the task has read of `fusion_weights`."""
    rows = task[FUSION_WEIGHTS]
    trained_on = day_numbers(rows["trained_on"])
    cells = rows.to_numpy(object, na_value=None)

    # The days of one training share one object, which is built from the first of their rows.
    runs = Groups(trained_on)
    trainings = []
    for row in runs.starts:
        stored = dict(zip(rows.columns, cells[row], strict=True))
        blend = Blend(**{name: stored[name] for name in BLEND_COLUMNS})
        trainings.append(Training(blend, int(trained_on[row]), stored["trigger"]))
    days = task.days_read(FUSION_WEIGHTS).tolist()
    return {day: trainings[run] for day, run in zip(days, runs.of_row, strict=True)}
