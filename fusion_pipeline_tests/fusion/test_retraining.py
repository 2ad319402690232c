import numpy as np

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.blend import trainings_in_force
from fusion_pipeline_tests.fusion.histories import forecasts, history

AI, GTI, NOISE = forecasts(200)
STEADY = 0.5 * AI + 0.5 * GTI + 0.5 * NOISE


def triggers(actual, **settings):
    """By day, for days 800 to 999."""
    days = history(AI, GTI, actual)
    trainings = trainings_in_force(days, days.days, FusionSettings(preset="paper", **settings))
    return {training.day: training.trigger for training in trainings}


def test_trains_daily_until_there_are_enough_days_and_then_by_the_calendar():
    cold = dict.fromkeys(range(800, 831), "cold_start")
    assert triggers(STEADY, retrain_frequency=50) == cold | dict.fromkeys(
        (850, 900, 950), "schedule"
    )


def test_a_lasting_drop_is_drift_and_one_bad_day_is_not():
    day = np.arange(800, 1000)
    lasting = triggers(STEADY * np.where(day >= 920, 0.6, 1), retrain_frequency=100)
    assert 923 < min(day for day in lasting if lasting[day] == "drift") <= 927
    assert "drift" not in triggers(STEADY * np.where(day == 920, 0.1, 1)).values()
