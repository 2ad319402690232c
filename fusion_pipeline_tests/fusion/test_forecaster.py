import doctest
import pickle
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline import FusionForecaster
from fusion_pipeline_tests.homes import day, five_columns

ROWS = five_columns(500).to_dict("records")


def fed(rows, **parameters):
    forecaster = FusionForecaster(**parameters)
    for row in rows:
        forecaster.add_observation(**row)
    return forecaster


def test_basic_usage_of_the_reference_needs_no_explicit_training():
    forecaster = fed(ROWS[:70], train_window_size=60, calibration_window_size=14, p_max=10.0)
    forecast = forecaster.forecast_day(y_ai=20, y_gti=10, daylight_hours=12)
    point, lower, upper = forecaster.prediction_interval(20, 10, 12, confidence=0.9)
    assert forecast == point == approx(16, abs=0.5)
    assert upper - point == approx(point - lower)
    assert upper - point == approx(1.6449 * forecaster.estimate_uncertainty(), rel=1e-4)


def test_the_docstring_s_example_holds():
    results = doctest.testmod(sys.modules[FusionForecaster.__module__])
    assert results.attempted and not results.failed


def test_the_procedures_can_be_run_one_by_one():
    forecaster = fed(ROWS[:90])
    w_ai, w_gti, b = forecaster.train_fusion()
    assert (w_ai, w_gti) == approx((0.6, 0.5), abs=0.04)
    assert forecaster.forecast_day(20, 10, 12) == approx(20 * w_ai + 10 * w_gti + b)
    scale = forecaster.calibrate_scale()
    assert scale != 1
    assert forecaster.forecast_day(20, 10, 12) == approx(scale * (20 * w_ai + 10 * w_gti + b))


def test_without_history_there_is_a_forecast_and_no_band():
    forecaster = FusionForecaster(p_max=2, fallback_weights=(0.5, 0.5))
    assert forecaster.prediction_interval(10, 20, 12) == (15, None, None)
    assert forecaster.forecast_day(10, 20, 6) == 12
    assert forecaster.forecast_day(-0.3, 0.1, 6) == 0
    assert (forecaster.calibrate_scale(), forecaster.estimate_uncertainty()) == (1, None)


def test_daily_operation_equals_adding_the_history_in_any_order():
    operated = FusionForecaster()
    results = [operated.daily_operation(**row) for row in ROWS]
    for count in (3, 40, 499):
        for rows in (ROWS[:count], ROWS[:count][::-1]):
            assert fed(rows).daily_operation(**ROWS[count]) == results[count]


def test_daily_operation_uses_neither_its_own_day_nor_later_ones():
    expected = fed(ROWS[:50]).daily_operation(**ROWS[50] | {"y_actual": None})
    knows_more = fed(ROWS[:80])
    knows_more.forecast_day(20, 20, 12)
    assert knows_more.daily_operation(**ROWS[50] | {"y_actual": 99}) == expected
    assert expected["lower_95"] == expected["prediction_interval"]["lower"] < expected["forecast"]


def test_a_late_or_corrected_day_takes_effect():
    forecaster = fed([*ROWS[:45], ROWS[45] | {"y_actual": 1}, *ROWS[47:50]])
    before = forecaster.forecast_day(20, 10, 12)
    for row in ROWS[45:47]:
        forecaster.add_observation(**row)
    assert before != forecaster.forecast_day(20, 10, 12) == fed(ROWS[:50]).forecast_day(20, 10, 12)


def test_weights_change_as_often_as_asked():
    forecaster = fed(ROWS[:100])
    weights = {
        forecaster.daily_operation(**row, retrain_frequency=7)["w_ai"] for row in ROWS[100:170]
    }
    assert len(weights) in (10, 11)


def test_missing_inputs_are_imputed_flagged_and_not_learned_from():
    forecaster = FusionForecaster(p_max=2)
    forecaster.add_observation(day(0), 10, 6, None, 12)
    no_ai = forecaster.daily_operation(day(1), None, 8, 12, y_actual=20)
    assert (no_ai["forecast"], no_ai["flags"][0]) == (approx(0.7 * 10 + 0.3 * 8), "ai_imputed")
    no_gti = forecaster.daily_operation(day(2), 20, np.nan, 12, y_actual=20)
    clear_sky_kwh = 2 * 12 * 2 / np.pi
    assert no_gti["forecast"] == approx(0.7 * 20 + 0.3 * clear_sky_kwh)
    assert no_gti["flags"][0] == "gti_imputed"
    months_later = forecaster.daily_operation(day(200), None, None, None)
    assert (months_later["forecast"], months_later["b"]) == (approx(7), 0)


def test_extra_features_are_given_by_name():
    forecaster = FusionForecaster(extra_features=["temp_air"])
    for number, row in enumerate(ROWS[:60]):
        warm = row | {"y_actual": row["y_actual"] + number % 5}
        forecaster.add_observation(**warm, features={"temp_air": number % 5})
    cold = forecaster.forecast_day(20, 20, 12, features={"temp_air": 0})
    hot = forecaster.forecast_day(20, 20, 12, features={"temp_air": 4})
    assert hot - cold == approx(4, abs=0.4)


def test_memory_is_bounded():
    forecaster = FusionForecaster()
    sizes = []
    for number in range(20_000):
        forecaster.add_observation(day(number), 10.0, 11.0, 12.0 if number % 3 else None, 12.0)
        if number % 100 == 0:
            sizes.append(len(pickle.dumps(forecaster)))
    assert max(sizes[100:]) <= 1.01 * max(sizes[:100])


@pytest.mark.parametrize(
    "given",
    [
        "2025-01-31",
        date(2025, 1, 31),
        pd.Timestamp("2025-01-31 14:00"),
        np.datetime64("2025-01-31"),
    ],
)
def test_dates_come_in_the_usual_types(given):
    assert FusionForecaster().daily_operation(given, 1, 1, 12)["date"] == date(2025, 1, 31)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: FusionForecaster(alpha=0.5), "alpha"),
        (lambda: FusionForecaster(p_max=0), "p_max"),
        (lambda: FusionForecaster().add_observation("soon", 1, 1, 1, 12), "date"),
        (lambda: FusionForecaster().add_observation(pd.NaT, 1, 1, 1, 12), "date"),
        (lambda: FusionForecaster().add_observation(day(0), 1, 1, -1, 12), "y_actual"),
        (lambda: FusionForecaster().forecast_day(1, np.inf, 12), "y_gti"),
        (lambda: FusionForecaster().forecast_day(1, 1, 25), "daylight_hours"),
        (lambda: FusionForecaster().forecast_day(1, 1, 12, features={"t": 1}), "features"),
        (lambda: FusionForecaster().prediction_interval(1, 1, 12, 95), "confidence"),
    ],
)
def test_bad_arguments_are_named(call, named):
    with pytest.raises(ValueError, match=f"^{named}: "):
        call()
