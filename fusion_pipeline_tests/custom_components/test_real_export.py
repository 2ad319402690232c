"""The integration reads a file that Fusion wrote, so that the two cannot drift apart."""

import json
from datetime import date, datetime, timedelta

import pytest
import time_machine

from custom_components.fusion.forecast import Forecast
from fusion_pipeline.publish.exports import write_exports
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import roof_history, run, write_file, write_settings

# The clocks went back that night, so the day has 25 hours.
NOW = datetime.fromisoformat("2025-10-26T11:00+01:00")
TODAY = date(2025, 10, 26)


def test_the_integration_shows_what_fusion_exports(tmp_path):
    start = TODAY - timedelta(1)
    with time_machine.travel(NOW.timestamp(), tick=False):
        home = write_settings(tmp_path, days=None, start=start)
        weather, log = roof_history(4, start=start)
        write_file(home, "weather", weather)
        write_file(home, "production", log[log["period_start"] < NOW])
        database = Database(None)
        assert not run(home, database=database).failures
        write_exports(home, database)

    def read(name):
        return json.loads((home.exports / "roof" / name).read_text("utf-8"))

    forecast = Forecast.from_export(read("home-assistant.json"))
    expected = read("forecast.json")

    assert forecast.is_current(NOW)
    assert not forecast.is_current(NOW + timedelta(hours=12))
    assert forecast.today(NOW) == TODAY
    assert expected["produced_today_kwh"] > 0
    assert forecast.remaining_kwh(NOW) == pytest.approx(expected["remaining_today_kwh"], abs=1e-4)

    assert len(expected["hours"]) == 25 + 24
    for hour in expected["hours"]:
        start = datetime.fromisoformat(hour["period_start"])
        assert forecast.hour_kwh(start) == pytest.approx(hour["forecast_kwh"], abs=1e-4)
    assert min(forecast.unmeasured_hours_wh()) == NOW
    assert forecast.site_id == json.loads(home.site_list_path.read_text("utf-8"))["roof"]["id"]

    for day, half_hour_count in zip(expected["days"], [50, 48], strict=True):
        day_date = date.fromisoformat(day["date"])
        curve = forecast.details(day_date)["detailedForecast"]
        curve_kwh = sum(item["pv_estimate"] for item in curve) / 2
        assert len(curve) == half_hour_count
        assert curve_kwh == pytest.approx(day["forecast_kwh"], abs=1e-3)
        assert forecast.energy_kwh[day_date] == day["forecast_kwh"] > 0
        assert forecast.quantiles_kwh["p10"][day_date] == day["p10_kwh"]
        assert forecast.quantiles_kwh["p90"][day_date] == day["p90_kwh"]
