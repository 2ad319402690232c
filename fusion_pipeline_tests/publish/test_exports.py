import csv
import json
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import time_machine
from pytest import approx

from fusion_pipeline.config import Home
from fusion_pipeline.pipeline import live
from fusion_pipeline.publish.exports import EXPORTS, Quarters, SiteForecast, write_exports
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import day, local, on_days, query, run, write_file
from fusion_pipeline_tests.publish.made_up import (
    LOG,
    MARKED_DAY_KWH,
    MARKED_KW,
    MORNING,
    NAME,
    TODAY,
    exported,
)


def test_every_shape_holds_the_same_energy(closed_home):
    own = exported(closed_home, "forecast.json", NAME)
    emhass = exported(closed_home, "emhass.json", NAME)
    evcc = exported(closed_home, "evcc.json", NAME)
    eos = exported(closed_home, "eos.json", NAME)
    assistant = exported(closed_home, "home-assistant.json", NAME)
    totals_wh = [
        sum(emhass["pv_power_forecast"].values()),
        sum(eos["pvforecast_ac_power"]),
        500 * sum(step["pv_estimate"] for step in assistant["detailedForecast"]),
        1000 * sum(hour["pv_estimate"] for hour in assistant["detailedHourly"]),
        1000 * pd.read_csv(closed_home.exports / NAME / "hourly.csv")["forecast_kwh"].sum(),
    ]
    assert totals_wh == approx([1000 * sum(row["forecast_kwh"] for row in own["days"])] * 5)
    # evcc gets the power at each stamp, and a line between hourly stamps cuts the corners.
    assert sum(slot["value"] for slot in evcc) == approx(totals_wh[0], rel=0.002)
    assert (own["stale_at"], own["remaining_today_kwh"]) == (f"{day(23)}T00:00:00+02:00", None)
    assert (eos["start_datetime"], len(evcc)) == (f"{day(16)}T00:00:00+01:00", 7 * 24 - 1)
    assert [slot["end"] for slot in evcc[:-1]] == [slot["start"] for slot in evcc[1:]]
    assert emhass["pv_power_forecast"].keys() == emhass["pv_power_forecast_p10"].keys()


def test_no_cell_is_a_formula_and_no_draft_is_left(closed_home):
    for name in ("daily.csv", "hourly.csv"):
        with (closed_home.exports / NAME / name).open(encoding="utf-8") as file:
            cells = [cell for row in csv.reader(file) for cell in row]
        assert f"'{NAME}" in cells
        assert [cell for cell in cells if cell.startswith(tuple("=+-@\t\r"))] == []
    assert list(closed_home.exports.rglob(".*")) == []


def distinct(rows, *keys):
    """The different values that the rows have under these keys."""
    return {tuple(row[key] for key in keys) for row in rows}


def test_each_quantile_of_each_export_has_its_own_value(marked_home):
    home = marked_home
    write_exports(home, Database(home.database_path))
    own = exported(home, "forecast.json")
    for name, key, marked in (("daily", "days", MARKED_DAY_KWH), ("hourly", "hours", MARKED_KW)):
        csv_rows = pd.read_csv(home.exports / "roof" / f"{name}.csv").to_dict("records")
        assert distinct(csv_rows, *marked) == distinct(own[key], *marked) == {(*marked.values(),)}

    emhass = exported(home, "emhass.json")
    assert set(emhass["pv_power_forecast"].values()) == {2000}
    assert set(emhass["pv_power_forecast_p10"].values()) == {500}
    assert distinct(exported(home, "evcc.json"), "value") == {(2000,)}
    assert set(exported(home, "eos.json")["pvforecast_ac_power"]) == {2000}

    assistant = exported(home, "home-assistant.json")
    assert set(assistant["energy_kwh"].values()) == {50}
    for key in ("p10_kwh", "p90_kwh"):
        assert assistant[key] == dict.fromkeys(assistant["energy_kwh"], MARKED_DAY_KWH[key])
    for curve in (assistant["detailedHourly"], assistant["detailedForecast"]):
        assert distinct(curve, "pv_estimate", "pv_estimate10", "pv_estimate90") == {(2, 0.5, 3.5)}
    assert distinct([own, assistant], "produced_today_kwh", "remaining_today_kwh") == {(20, 30)}
    rest_keys = ("remaining_today_p10_kwh", "remaining_today_p90_kwh")
    assert distinct([own, assistant], *rest_keys) == {(3, 70)}


def test_without_a_band_controllers_get_the_forecast_and_the_own_files_get_null(marked_home):
    home = marked_home
    query(home, "UPDATE live_quarters SET p10_kwh = NULL, p50_kwh = NULL, p90_kwh = NULL")
    write_exports(home, Database(home.database_path))
    assert set(exported(home, "emhass.json")["pv_power_forecast_p10"].values()) == {2000}
    curve = exported(home, "home-assistant.json")["detailedHourly"]
    assert distinct(curve, "pv_estimate10", "pv_estimate90") == {(2, 2)}
    assert distinct(exported(home, "forecast.json")["hours"], *MARKED_KW) == {(2, None, None, None)}


def test_a_new_export_is_one_function_and_one_entry(home, monkeypatch):
    for name in ("zone.csv", "zone.json"):
        monkeypatch.setitem(EXPORTS, name, lambda site: [{"zone": site.timezone}])
    write_exports(home, Database(home.database_path))
    assert exported(home, "zone.json") == [{"zone": "Europe/Brussels"}]
    assert (home.exports / "roof" / "zone.csv").read_text() == "zone\nEurope/Brussels\n"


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
            "id": forecast["id"],
        }
    }


def site_ids(home):
    return {name: site["id"] for name, site in json.loads(home.site_list_path.read_text()).items()}


def test_a_site_has_an_id_of_its_own_that_a_later_run_in_another_folder_keeps(
    home, home_at_late_morning, closed_home
):
    with time_machine.travel(local(TODAY + 1, "11:07"), tick=False):
        run(home)
        write_exports(home, Database(home.database_path))
    assert query(home, "SELECT DISTINCT issued_at FROM issued_forecasts").size > 1
    assert site_ids(home) == site_ids(home_at_late_morning)
    assert len({None, *site_ids(home).values(), *site_ids(closed_home).values()}) == 4

    # A small computer may boot with a clock that is behind.
    with time_machine.travel(local(TODAY - 2, "11:07"), tick=False):
        run(home)
        write_exports(home, Database(home.database_path))
    assert not query(home, f"FROM issued_forecasts WHERE issued_at < '{day(TODAY)}'").empty
    assert site_ids(home) == site_ids(home_at_late_morning)

    query(home, f"DELETE FROM issued_forecasts WHERE issued_at < '{day(TODAY + 1)}'")
    write_exports(home, Database(home.database_path))
    assert site_ids(home) != site_ids(home_at_late_morning)


@pytest.mark.parametrize(
    ("issued_at", "stale_at"),
    [("21:00", f"{day(TODAY + 1)}T03:00"), ("00:07", f"{day(TODAY)}T10:00")],
    ids=["after_midnight_s_run_is_due", "after_sunrise"],
)
def test_a_forecast_from_the_night_turns_stale_three_hours_after_the_next_run_is_due(
    home, issued_at, stale_at
):
    database = Database(home.database_path)
    with time_machine.travel(local(TODAY, issued_at), tick=False):
        live.run_live(home.config, database)
        write_exports(home, database)
    assert exported(home, "forecast.json")["stale_at"] == f"{stale_at}:00+01:00"


def centre_minutes(stamps, power_w):
    minutes = (pd.to_datetime(stamps, utc=True) - local(TODAY + 1, "00:00")) / timedelta(minutes=1)
    is_tomorrow = (minutes >= 0) & (minutes < 1440)
    return np.average(minutes[is_tomorrow], weights=np.array(power_w)[is_tomorrow])


@pytest.mark.parametrize("step", [15, 30, 60])
def test_controllers_get_their_step_on_time_and_the_fallback_day(home, step):
    stepped = Home(home.path, home.config.model_copy(update={"step_minutes": step}))
    write_exports(stepped, Database(home.database_path))
    emhass = exported(home, "emhass.json")["pv_power_forecast"]
    evcc = exported(home, "evcc.json")
    assert len(emhass) == len(evcc) == 3 * 1440 / step

    hours = pd.DataFrame(exported(home, "forecast.json")["hours"])
    true_centre = centre_minutes(list(hours["period_start"]), hours["forecast_kwh"]) + 30
    # EMHASS holds a value through its step, and evcc draws a line between the stamps.
    held_centre = centre_minutes(list(emhass), list(emhass.values())) + step / 2
    stamps = [slot["start"] for slot in evcc]
    drawn_centre = centre_minutes(stamps, [slot["value"] for slot in evcc])
    assert [held_centre, drawn_centre] == approx([true_centre] * 2, abs=3)

    eos = exported(home, "eos.json")
    assert (eos["start_datetime"], eos["interval"]) == (hours["period_start"][0], "1 hour")
    assert len(eos["pvforecast_ac_power"]) == 3 * 24
    assert eos["pvforecast_ac_power"][:48] == approx(1000 * hours["forecast_kwh"], abs=0.002)


@pytest.mark.parametrize(
    ("timezone", "first_day"),
    [
        ("Europe/Brussels", "2025-03-30"),
        ("Europe/Brussels", "2025-10-26"),
        ("Asia/Kathmandu", "2025-06-01"),
        ("Australia/Lord_Howe", "2025-04-06"),
    ],
)
def test_eos_finds_each_hour_by_counting_from_local_midnight(timezone, first_day):
    first_midnight, last_midnight = pd.date_range(first_day, periods=2, freq="2D", tz=timezone)
    edges = pd.date_range(first_midnight, last_midnight, freq="15min")
    edges_us = edges.as_unit("us").asi8
    power_kw = pd.Series(np.arange(len(edges) - 1.0), edges[:-1])
    quarters = Quarters(
        dates=power_kw.index.tz_localize(None).normalize().to_numpy(),
        starts_us=edges_us[:-1],
        ends_us=edges_us[1:],
        energy_kwh={"forecast_kwh": power_kw.to_numpy() / 4},
        is_lit=power_kw.to_numpy() > 0,
    )
    eos = EXPORTS["eos.json"](SiteForecast([], quarters, {"timezone": timezone}, "", 15, [], None))
    assert eos["start_datetime"] == first_midnight.isoformat()
    hourly_kw = power_kw.tz_convert("UTC").resample("1h", origin="start").mean()
    assert eos["pvforecast_ac_power"] == list(1000 * hourly_kw)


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


def test_the_exports_alone_follow_a_changed_day_ahead_forecast(home):
    write_file(home, "forecasts", f"date,y_ai,y_gti\n{day(TODAY + 1)},1,1\n")
    run(home)
    write_exports(home, Database(home.database_path))
    assert exported(home, "forecast.json")["days"][1]["forecast_kwh"] < 2
