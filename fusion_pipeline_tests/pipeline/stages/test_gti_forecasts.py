import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.evaluation.checks import checks_of
from fusion_pipeline.pipeline.stages import gti_forecasts
from fusion_pipeline.sources.services.forecast_solar import ForecastSolar
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import (
    day,
    local,
    make_home,
    roof_history,
    site_toml,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.pipeline.stages.frames import Frames


def test_a_missing_gti_forecast_is_capped_by_the_clear_sky(tmp_path):
    home = write_settings(tmp_path, 2)
    write_file(home, "forecasts", pd.DataFrame({"date": [day(0), day(1)], "y_ai": [4, 55]}))
    tables = Frames(home)
    assert tables["gti_forecasts"]["gti_kwh"].tolist() == [
        4,
        tables["solar_days"]["clear_sky_kwh"][1],
    ]
    assert tables["gti_forecasts"]["is_imputed"].all()
    assert tables["ai_forecasts"]["ai_kwh"].tolist() == [4, 55]


@pytest.mark.parametrize("column", ["y_ai", "y_gti"])
def test_an_impossible_external_forecast_is_dropped_and_flagged(tmp_path, column):
    without = Frames(make_home(tmp_path / "without", 3))["forecasts"]
    home = make_home(tmp_path / "with", 3)
    write_file(home, "forecasts", f"date,{column}\n{day(1)},12000\n")
    forecasts = Frames(home).joined("forecasts", "gti_forecasts")
    assert forecasts["forecast_kwh"].tolist() == without["forecast_kwh"].tolist()
    assert forecasts["flags"].str.contains("impossible_input").tolist() == [False, True, False]
    [check] = [each for each in checks_of("forecasts") if each.name == "within_physical_bounds"]
    assert f"is not used on {day(1)}" in check.find(forecasts, home.config.sites["roof"]).message


def test_an_extra_feature_may_name_a_model_s_column_with_one_underscore_or_two(tmp_path):
    home = write_settings(tmp_path, 1, extra="[fusion]\nextra_features = ['ghi_a', 'ghi__a']")
    write_file(home, "weather", roof_history(1)[0].assign(ghi__a=7))
    assert Frames(home)["gti_forecasts"]["features"][0] == approx([7, 7])


def test_a_service_s_forecast_counts_only_if_it_came_before_its_day(tmp_path):
    sites = site_toml().replace("weather =", "forecast_solar = true\nweather =")
    frames = Frames(write_settings(tmp_path, 1, sites), up_to="solar_days")
    frames["fetched_forecasts"] = pd.DataFrame(
        {
            "issued_at": [local(-1, "23:59"), local(0, "00:00")],
            "date": pd.Timestamp(day(0)),
            "forecaster": "Forecast.Solar",
            "forecast_kwh": [11.0, 12.0],
            "asked_for": ForecastSolar.asked_for(frames.site, day(0)),
        }
    )
    frames.compute(Days(day(0), day(0)), [gti_forecasts.STAGE])
    assert frames["gti_forecasts"]["gti_kwh"].item() == 11
