import pandas as pd
import time_machine

from fusion_pipeline.backtest import StoredRows, backtest, known_rows
from fusion_pipeline.pipeline.engine.stage import through_the_day
from fusion_pipeline.pipeline.stages import ai_forecasts
from fusion_pipeline.store.schema import FETCHED_FORECASTS, RAW_FORECASTS, RAW_WEATHER
from fusion_pipeline.util.days import HOUR, Days
from fusion_pipeline_tests.homes import day, local, make_home, make_site, write_settings
from fusion_pipeline_tests.pipeline.ingest.online import online

WEEK = Days(day(1), day(7))
NOONS = pd.Series([local(number, "12:00") for number in range(4)])
ROWS = pd.DataFrame({"date": Days(day(0), day(3)).index, "y_ai": range(4), "value": range(4)})


def known(table, rows):
    site = make_site()
    return known_rows(StoredRows(rows, site), table, through_the_day(1), WEEK, site)


def test_what_has_no_issue_time_is_known_a_day_ahead_and_no_sooner():
    assert known(RAW_FORECASTS, ROWS)["y_ai"].tolist() == [0, 1]
    weather = ROWS[["value"]].assign(period_start=NOONS, period_end=NOONS + HOUR)
    weather["issued_at"] = pd.Series(pd.NaT, weather.index, NOONS.dtype)
    assert known(RAW_WEATHER, weather)["value"].tolist() == [0, 1]


def test_a_fetch_is_known_if_it_was_made_before_the_week():
    issued_at = [local(0, "23:59"), local(1, "00:00")] * 2
    assert known(FETCHED_FORECASTS, ROWS.assign(issued_at=issued_at))["y_ai"].tolist() == [0, 2]


@time_machine.travel(local(0, "19:00"))
def test_it_fetches_weather_and_production_and_spends_no_forecast_service_s_quota(
    tmp_path, services, caplog
):
    site = online(forecast_solar=True, home_assistant_url=services.url, weather_models=[])
    backtest(write_settings(tmp_path, 2, site, services.settings))
    assert {request.service for request in services.requests} == {
        "open_meteo",
        "open_meteo_history",
    }
    assert "HOME_ASSISTANT_TOKEN is not set" in caplog.text


def test_it_warns_where_it_scores_the_physics_in_place_of_the_model(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(ai_forecasts, "day_ahead_model", lambda *settings: 1 / 0)
    days = backtest(make_home(tmp_path, 22))
    assert days["ai_kwh"].tolist() == days["gti_kwh"].tolist()
    assert "roof: the model could not be fitted for 2 of 22 days (ZeroDivisionError" in caplog.text
