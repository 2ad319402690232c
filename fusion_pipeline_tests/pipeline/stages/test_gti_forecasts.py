import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.evaluation.checks import checks_of
from fusion_pipeline.pipeline.stages import forecasts as forecasts_stage
from fusion_pipeline_tests.homes import (
    day,
    make_home,
    roof_history,
    run_in_memory,
    write_file,
    write_settings,
)


def test_a_missing_gti_forecast_is_capped_by_the_clear_sky(tmp_path):
    home = write_settings(tmp_path, 2)
    write_file(home, "forecasts", pd.DataFrame({"date": [day(0), day(1)], "y_ai": [4, 55]}))
    tables = run_in_memory(home)
    assert tables["gti_forecasts"]["gti_kwh"].tolist() == [
        4,
        tables["solar_days"]["clear_sky_kwh"][1],
    ]
    assert tables["gti_forecasts"]["is_imputed"].all()
    assert tables["ai_forecasts"]["ai_kwh"].tolist() == [4, 55]


@pytest.mark.parametrize("column", ["y_ai", "y_gti"])
def test_an_impossible_ready_made_forecast_is_dropped_and_flagged(tmp_path, column):
    without = run_in_memory(make_home(tmp_path / "without", 3))["forecasts"]
    home = make_home(tmp_path / "with", 3)
    write_file(home, "forecasts", f"date,{column}\n{day(1)},12000\n")
    forecasts = run_in_memory(home)["forecasts"]
    assert forecasts["forecast_kwh"].tolist() == without["forecast_kwh"].tolist()
    assert forecasts["flags"].str.contains("impossible_input").tolist() == [False, True, False]
    [check] = checks_of(forecasts_stage.STAGE)
    assert f"is not used on {day(1)}" in check.find(forecasts)


def test_an_extra_feature_may_name_a_model_s_column_with_one_underscore_or_two(tmp_path):
    home = write_settings(tmp_path, 1, extra="[fusion]\nextra_features = ['ghi_a', 'ghi__a']")
    write_file(home, "weather", roof_history(1)[0].assign(ghi__a=7))
    assert run_in_memory(home)["gti_forecasts"]["features"][0].tolist() == approx([7, 7])
