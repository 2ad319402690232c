"""`fusion nowcast` has the inputs of a run, and on an hourly log the live forecast's numbers."""

import io

import duckdb
import pandas as pd
import pytest
import time_machine

from fusion_pipeline import read_table
from fusion_pipeline.pipeline.live import run_live
from fusion_pipeline.pipeline.nowcast import power_by_step
from fusion_pipeline.store.schema import ISSUED_LIVE_FORECASTS, LIVE_QUARTERS
from fusion_pipeline_tests.home_assistant_server import SOLAR, TOKEN, HomeAssistantServer
from fusion_pipeline_tests.homes import (
    BRUSSELS,
    day,
    kept_open,
    local,
    on_days,
    roof_history,
    site_toml,
    write_file,
    write_settings,
)

WEATHER, LOG = roof_history(3)


def nowcast(fusion, home, *flags):
    result = fusion("nowcast", "--home", home.path, "--format", "csv", *flags)
    return pd.read_csv(io.StringIO(result.out)), result.err


def test_an_hourly_log_gets_the_live_forecast_of_the_moment_and_stores_none(fusion, tmp_path):
    home = write_settings(tmp_path, 1, extra="[fusion]\nconfidence = 0.8")
    write_file(home, "weather", WEATHER)
    write_file(home, "production", LOG[on_days(LOG, 0)])
    with kept_open(home) as database:
        rows, _ = nowcast(fusion, home, "--at", f"{day(0)} 10:20")
        with database.reading() as session:
            assert session.count(LIVE_QUARTERS) == session.count(ISSUED_LIVE_FORECASTS) == 0
        with time_machine.travel(local(0, "10:20"), tick=False):
            run_live(home.config, database)
        with database.reading() as session:
            quarters = session.read_all(LIVE_QUARTERS).set_index("period_start")
    hours = quarters[["forecast_kwh", "p10_kwh", "p90_kwh"]].resample("h").sum()
    assert len(duckdb.sql(f"FROM '{tmp_path}/tables/hourly_forecasts/*.parquet'")) == 24
    assert rows["period_start"][0] == f"{day(0)}T10:00:00+01:00"
    power_kw = rows[["forecast_kw", "lower_kw", "upper_kw"]].to_numpy()
    assert power_kw == pytest.approx(hours[local(0, "10:00") :][:6].to_numpy(), abs=1e-4)


def test_home_assistant_is_asked_and_its_stored_readings_serve_while_it_is_down(
    fusion, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME_ASSISTANT_TOKEN", TOKEN)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    power_kw = LOG[on_days(LOG, 2)].set_index("period_start")["power_kw"]
    energy_kwh = power_kw.resample("5min").interpolate() / 12
    with (
        time_machine.travel(local(2, "11:02"), tick=False),
        HomeAssistantServer({SOLAR: energy_kwh}) as server,
    ):
        sites = site_toml(place=BRUSSELS | {"home_assistant_url": server.url})
        home = write_settings(tmp_path, None, sites, start=day(2))
        with kept_open(home):
            rows, _ = nowcast(fusion, home)
            server.is_down = True
            while_down, warnings = nowcast(fusion, home)
            _, of_the_past = nowcast(fusion, home, "--at", f"{day(2)} 10:00")
    assert rows["period_end"][0] == f"{day(2)}T11:05:00+01:00"
    assert rows["forecast_kw"][0] == pytest.approx(power_kw[local(2, "11:00")], rel=0.05)
    assert while_down.equals(rows)
    assert "Home Assistant" in warnings
    assert "Home Assistant" not in of_the_past


def test_steps_take_the_mean_of_their_quarters_and_a_wider_band_within_the_limit():
    starts = pd.date_range("2025-06-01 10:00Z", periods=2, freq="15min")
    quarters = pd.DataFrame({"period_start": starts, "period_end": starts + starts.freq})
    kwh = pd.Series([0.5, 1.0])
    quarters = quarters.assign(forecast_kwh=kwh, p10_kwh=kwh - 0.25, p50_kwh=kwh, p90_kwh=1.1 * kwh)
    starts = pd.date_range(starts[0], periods=3, freq="10min")
    steps = pd.DataFrame({"period_start": starts, "period_end": starts + starts.freq})
    # Twice as far out as P10 and P90, a Laplace distribution leaves a fifth of their 20 %.
    power_kw = power_by_step(quarters, steps, confidence=0.96, limit_kw=4.5)
    assert power_kw["forecast_kw"] == pytest.approx([2, 3, 4])
    assert power_kw["lower_kw"] == pytest.approx([0, 1, 2])
    assert power_kw["upper_kw"] == pytest.approx([2.4, 3.6, 4.5])


def test_a_replay_across_midnight_takes_no_day_ahead_forecast_of_the_next_day(fusion, tmp_path):
    home = write_settings(tmp_path, 2)
    write_file(home, "weather", WEATHER)
    write_file(home, "production", LOG)
    with kept_open(home):
        rows, _ = nowcast(fusion, home, "--at", f"{day(0)} 22:20")
        stored = read_table("forecasts", home.path)
    assert rows["period_start"].iloc[-1].startswith(str(day(1)))
    assert list(stored["date"].dt.date) == [day(0)]
