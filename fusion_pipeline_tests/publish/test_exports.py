"""What the exports, `show`, the report and the backtest say of a day that has begun."""

import json
import shutil
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import time_machine
from pytest import approx

from fusion_pipeline.config import Home
from fusion_pipeline.pipeline import live
from fusion_pipeline.publish.exports import write_exports
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import (
    day,
    local,
    on_days,
    query,
    roof_history,
    run,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.publish.test_publish import Page

TODAY = 4
WEATHER, LOG = roof_history(TODAY + 3)
MORNING = LOG[on_days(LOG, TODAY)][:11]


@pytest.fixture(scope="module", autouse=True)
def late_morning():
    with time_machine.travel(local(TODAY, "11:07"), tick=False):
        yield


@pytest.fixture(scope="module")
def home(tmp_path_factory, late_morning):
    home = write_settings(tmp_path_factory.mktemp("home"), None)
    write_file(home, "weather", WEATHER)
    write_file(home, "production", pd.concat([LOG[on_days(LOG, 0, TODAY - 1)], MORNING]))
    run(home)
    write_exports(home, Database(home.database_path))
    return home


def exported(home, name):
    return json.loads((home.exports / "roof" / name).read_text("utf-8"))


def test_today_is_live_and_says_when_it_turns_stale(home):
    forecast = exported(home, "forecast.json")
    today, tomorrow = forecast["days"]
    assert (today["lead_days"], tomorrow["lead_days"]) == (0, 1)
    assert forecast["produced_today_kwh"] == approx(MORNING["power_kw"].sum())
    total_kwh = forecast["produced_today_kwh"] + forecast["remaining_today_kwh"]
    assert today["forecast_kwh"] == approx(total_kwh)
    assert sum(hour["forecast_kwh"] for hour in forecast["hours"][:24]) == approx(total_kwh)
    assert len(forecast["hours"]) == 48
    assert json.loads(home.site_list_path.read_text()) == {
        "roof": {
            "issued_at": f"{day(TODAY)}T11:07:00+01:00",
            "stale_at": f"{day(TODAY)}T14:07:00+01:00",
            "timezone": "Europe/Brussels",
        }
    }


@pytest.mark.parametrize(
    ("issued_at", "stale_at"),
    [("21:00", f"{day(TODAY + 1)}T03:00"), ("00:07", f"{day(TODAY)}T10:00")],
    ids=["after_midnight_s_run_is_due", "after_sunrise"],
)
def test_a_forecast_from_the_night_turns_stale_three_hours_after_the_next_run_is_due(
    home, tmp_path, issued_at, stale_at
):
    copy = Home.load(shutil.copytree(home.path, tmp_path / "home"))
    database = Database(copy.database_path)
    with time_machine.travel(local(TODAY, issued_at), tick=False):
        live.run_live(copy.config, database)
        write_exports(copy, database)
    assert exported(copy, "forecast.json")["stale_at"] == f"{stale_at}:00+01:00"


def centre_minutes(stamps, power_w):
    minutes = (pd.to_datetime(stamps, utc=True) - local(TODAY + 1, "00:00")) / timedelta(minutes=1)
    is_tomorrow = (minutes >= 0) & (minutes < 1440)
    return np.average(minutes[is_tomorrow], weights=np.array(power_w)[is_tomorrow])


@pytest.mark.parametrize(
    ("step", "words"), [(15, "15 minutes"), (30, "30 minutes"), (60, "1 hour")]
)
def test_controllers_get_their_step_on_time_and_a_day_to_spare(home, step, words):
    stepped = Home(home.path, home.config.model_copy(update={"step_minutes": step}))
    write_exports(stepped, Database(home.database_path))
    emhass = exported(home, "emhass.json")["pv_power_forecast"]
    evcc = exported(home, "evcc.json")
    eos = exported(home, "eos.json")
    assert len(emhass) == len(evcc) == len(eos["pvforecast_ac_power"]) == 3 * 1440 / step
    assert eos["interval"] == words

    hours = pd.DataFrame(exported(home, "forecast.json")["hours"])
    true_centre = centre_minutes(list(hours["period_start"]), hours["forecast_kwh"]) + 30
    # EMHASS holds a value through its step. The other two draw a line between the stamps.
    held_centre = centre_minutes(list(emhass), list(emhass.values())) + step / 2
    stamps = [slot["start"] for slot in evcc]
    drawn_centres = [
        centre_minutes(stamps, [slot["value"] for slot in evcc]),
        centre_minutes(stamps, eos["pvforecast_ac_power"]),
    ]
    assert [held_centre, *drawn_centres] == approx([true_centre] * 3, abs=3)


def test_show_and_the_report_lead_with_today(fusion, home):
    forecast = exported(home, "forecast.json")
    produced = f"{forecast['produced_today_kwh']:.1f}"
    shown = fusion("show", "--home", home.path).out
    assert f"Today at 11:00: {produced}" in shown
    assert float(shown.splitlines()[3].split()[2]) == approx(
        forecast["days"][0]["forecast_kwh"], abs=0.05
    )

    fusion("report", "--home", home.path)
    page = Page(home.report_path)
    assert page.text.index("kWh produced") < page.text.index("The coming days")
    first_chart = next(json.loads(tag["data-chart"]) for _, tag in page.tags if "data-chart" in tag)
    traces = {trace["name"]: trace["y"] for trace in first_chart["traces"]}
    assert sum(traces["Measured"][:44]) / 4 == approx(forecast["produced_today_kwh"], abs=0.01)
    assert traces["Measured"][44] is None
    assert traces["Forecast"][42] is None
    assert traces["Forecast"][44] > 0


def test_the_backtest_replays_the_rest_of_each_day(fusion, home, tmp_path):
    result = fusion(
        "backtest", "--home", home.path, "--at", "11:00", "--output", tmp_path / "x.csv"
    )
    assert "the rest of the day at 11:00, on 3 days" in result.out
    rows = pd.read_csv(tmp_path / "x.csv").iloc[[TODAY - 1, TODAY]]
    assert rows["remaining_kwh"].iloc[1] == approx(
        exported(home, "forecast.json")["remaining_today_kwh"]
    )
    afternoon_kwh = LOG["power_kw"][on_days(LOG, TODAY - 1)][11:].sum()
    assert rows["remaining_actual_kwh"].tolist() == approx([afternoon_kwh, np.nan], nan_ok=True)
    hours = query(home, f"FROM hourly_forecasts WHERE date = '{day(TODAY)}' ORDER BY period_start")
    assert rows["remaining_day_ahead_kwh"].iloc[1] == approx(hours["forecast_kwh"][11:].sum())


@pytest.mark.parametrize("text", ["24:00", "11", "11:00+02:00", ""])
def test_a_wrong_time_of_day_is_named(fusion, home, text):
    result = fusion("backtest", "--home", home.path, "--at", text)
    assert result.status != 0
    assert f"--at: {text!r} is not a time of day" in result.err


def test_the_exports_alone_follow_a_changed_day_ahead_forecast(home):
    write_file(home, "forecasts", f"date,y_ai,y_gti\n{day(TODAY + 1)},1,1\n")
    run(home)
    write_exports(home, Database(home.database_path))
    assert exported(home, "forecast.json")["days"][1]["forecast_kwh"] < 2
