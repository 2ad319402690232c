"""A home that is left alone for three days, in which the clocks go back and the services fail."""

import json
from datetime import UTC, date, datetime, timedelta

import pandas as pd
import pytest
import time_machine
from pytest import approx

from fusion_pipeline import job
from fusion_pipeline.assets.automation import is_refresh_due
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.home_assistant_server import SOLAR, TOKEN, HomeAssistantServer
from fusion_pipeline_tests.homes import BRUSSELS, site_toml, told, write_settings
from fusion_pipeline_tests.services import sunshine_w_m2
from fusion_pipeline_tests.test_job import all_stage_tables

ZONE = BRUSSELS["timezone"]
START = date(2025, 10, 20)
OUTAGE = date(2025, 10, 27)
# The clocks go back on the 26th.
HOURLY = pd.date_range("2025-10-25 15:07", "2025-10-28 09:07", freq="h", tz=ZONE)
# The middle of a day repeats what the hours around it show, and each hour costs a run.
TICKS = HOURLY[~HOURLY.hour.isin([10, 11, 13, 14, 15, 16])]


def five_minute_kwh():
    starts = pd.date_range(START, "2025-10-29", freq="5min", tz="UTC")
    return pd.Series(sunshine_w_m2(starts + pd.Timedelta("32.5min")) * 5 / 1000 / 12, starts)


def run_job(home, database):
    """The job, but for the scores and the report. Returns what the services failed with."""
    services = job.connect_services(home.config)
    fetched = [
        x for step in job.INPUT_STEPS for x in job.ask_services(step, home, database, services)
    ]
    steps = [step for step in job.STEPS if step.name not in ("forecast_scores", "report")]
    request = job.catch_up(home.config, database, home.config.last_day())
    assert not job.run_steps(steps, home, database, request).failures
    return [error for result in fetched for error in told(result)]


def assert_current(home, now, energy_kwh):
    def exported(name):
        return json.loads((home.exports / "roof" / name).read_text())

    forecast = exported("forecast.json")
    today = now.date()
    days = [(row["date"], row["lead_days"] > 0) for row in forecast["days"]]
    assert days == [(str(today), False), (str(today + timedelta(1)), True)]
    assert now < pd.Timestamp(forecast["stale_at"])
    if 8 <= now.hour <= 18:
        assert pd.Timestamp(forecast["issued_at"]) == now

    tomorrow_w = [
        power_w
        for stamp, power_w in exported("emhass.json")["pv_power_forecast"].items()
        if stamp.startswith(str(today + timedelta(1)))
    ]
    assert len(tomorrow_w) == (25 if today == date(2025, 10, 25) else 24)
    assert sum(tomorrow_w) == approx(1000 * forecast["days"][1]["forecast_kwh"])

    day_kwh = energy_kwh[str(today)]
    assert forecast["days"][0]["forecast_kwh"] == approx(day_kwh.sum(), rel=0.35)
    if today == OUTAGE:
        assert forecast["produced_today_kwh"] is None
    elif now.hour > 7:
        produced_kwh = day_kwh[day_kwh.index < now.floor("15min")].sum()
        assert forecast["produced_today_kwh"] == approx(produced_kwh, abs=1e-5)


@pytest.mark.processes
def test_three_days_hour_by_hour(tmp_path, services, monkeypatch):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", TOKEN)
    energy_kwh = five_minute_kwh()
    with (
        HomeAssistantServer({SOLAR: energy_kwh}) as home_assistant,
        time_machine.travel(datetime(2025, 10, 25, tzinfo=UTC), tick=False) as clock,
    ):
        # Two models show all that four would, and each costs time in every run.
        keys = {"home_assistant_url": home_assistant.url, "weather_models": ["icon_seamless"]}
        site = site_toml(place=BRUSSELS | keys)
        urls = (
            f'[services]\nopen_meteo_url = "{services.url}/open_meteo"\n'
            f'open_meteo_history_url = "{services.url}/open_meteo_history"'
        )
        home = write_settings(tmp_path, None, site.replace('"files"', '"open-meteo"'), urls, START)
        database = Database(None)
        for tick in TICKS:
            clock.move_to(tick.timestamp())
            home_assistant.is_down = tick.date() == OUTAGE
            services.script = [(503, {})] * 9 * home_assistant.is_down
            if is_refresh_due(home.config, tick) or tick.hour == home.config.daily_run_at.hour:
                errors = run_job(home, database)
                assert len(errors) == 2 * home_assistant.is_down, (tick, errors)
            assert_current(home, tick, energy_kwh.tz_convert(ZONE))

        fresh = Database(None)
        assert run_job(home, fresh) == []
        expected = all_stage_tables(home, fresh)
        for name, rows in all_stage_tables(home, database).items():
            pd.testing.assert_frame_equal(rows, expected[name], check_exact=True, obj=name)
        assert expected["daily_production"]["is_usable"].tolist() == [True] * 8 + [False] * 2
