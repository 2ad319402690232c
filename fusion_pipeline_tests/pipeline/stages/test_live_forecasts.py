"""The live forecast of a roof with twelve days of history, on the morning of the thirteenth."""

import shutil
from datetime import time

import numpy as np
import pandas as pd
import pytest
import time_machine
from pytest import approx

from fusion_pipeline import job
from fusion_pipeline.pipeline import live
from fusion_pipeline.pipeline.stages import live_forecasts
from fusion_pipeline.pipeline.stages.live_forecasts import AsOf, stage_as_of
from fusion_pipeline.solar.pv import with_sun
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import (
    FORECAST_UNCERTAINTY,
    FORECASTS,
    HOURLY_FORECASTS,
    ISSUED_LIVE_FORECASTS,
    LIVE_FORECASTS,
    LIVE_QUARTERS,
    SOLAR_HOURS,
)
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import (
    day,
    local,
    on_days,
    roof_history,
    run,
    shade_unlearned,
    site_toml,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.pipeline.stages.frames import Frames

TODAY = 12
WEATHER, LOG = roof_history(TODAY + 3)
TODAYS_LOG = LOG[on_days(LOG, TODAY)]
UNSHADED_LOG = WEATHER[["period_start"]].assign(power_kw=WEATHER["ghi"] / 200)
TODAYS_WEATHER = WEATHER[on_days(WEATHER, TODAY)]
QUANTILES = ["lower_kwh", "p10_kwh", "p50_kwh", "p90_kwh", "upper_kwh"]


class Roof:
    """Its day-ahead frames are computed once. Each look at it starts from their files."""

    def __init__(self, path, weather=WEATHER, log=LOG, site_keys=""):
        self.home = write_settings(
            path, None, site_toml().replace("weather", f"{site_keys}weather")
        )
        write_file(self.home, "weather", weather)
        write_file(self.home, "production", log[on_days(log, 0, TODAY - 1)])
        with time_machine.travel(local(TODAY, "00:07"), tick=False):
            self.forecast_day_ahead()

    def put(self, log=None, weather=None):
        """Makes these the files that came today."""
        for folder, rows in (("production", log), ("weather", weather)):
            shutil.rmtree(self.home.inbox("roof", folder) / "today", ignore_errors=True)
            if rows is not None:
                write_file(self.home, folder, rows, "today/data.csv")

    def at(self, clock_time, **files):
        """Today's live row at that time."""
        self.put(**files)
        with time_machine.travel(local(TODAY, clock_time), tick=False):
            self.forecast_live(local(TODAY, clock_time))
        return self.read(LIVE_FORECASTS).iloc[0]

    @shade_unlearned()
    def forecast_day_ahead(self):
        self.frames = Frames(self.home)

    def forecast_live(self, now, first=TODAY, last=TODAY + 1, replay_at=None):
        self.frames.read_inbox()
        stage = stage_as_of(AsOf(now, day(last), replay_at))
        self.frames.compute(Days(day(first), day(last)), [stage])

    def read(self, table, number=TODAY):
        return self.frames.read(table, Days(day(number), day(number)))


class StoredRoof(Roof):
    """The same through the job's steps and a database."""

    def forecast_day_ahead(self):
        self.database = Database(None)
        run(self.home, database=self.database)

    def put(self, **files):
        super().put(**files)
        job.read_inbox(self.home, self.database)

    def forecast_live(self, now):
        assert not live.run_live(self.home.config, self.database).failures

    def read(self, table, number=TODAY):
        with self.database.reading() as session:
            return session.read(table, "roof", Days(day(number), day(number)), "UTC")


@pytest.fixture(scope="module")
def roof(tmp_path_factory):
    return Roof(tmp_path_factory.mktemp("roof"))


@pytest.fixture(scope="module")
def stored_roof(tmp_path_factory):
    return StoredRoof(tmp_path_factory.mktemp("stored"))


def logged(until, share=1.0, since="00:00"):
    starts = TODAYS_LOG["period_start"]
    rows = TODAYS_LOG[(starts >= local(TODAY, since)) & (starts < local(TODAY, until))]
    return rows.assign(power_kw=share * rows["power_kw"])


def newer_weather(share, issued):
    return TODAYS_WEATHER.assign(ghi=share * TODAYS_WEATHER["ghi"], issued_at=local(TODAY, issued))


def test_without_news_it_is_the_day_ahead_forecast_in_quarter_hours(stored_roof):
    stored_roof.at("03:00")
    for number in (TODAY, TODAY + 1):
        row = stored_roof.read(LIVE_FORECASTS, number).iloc[0]
        assert row["lead_days"] == number - TODAY
        assert row["forecast_kwh"] == approx(
            stored_roof.read(FORECASTS, number)["forecast_kwh"].item()
        )
        band = stored_roof.read(FORECAST_UNCERTAINTY, number).iloc[0]
        assert row[QUANTILES].tolist() == approx(band[QUANTILES].tolist())
        quarters = stored_roof.read(LIVE_QUARTERS, number)
        for column in ("forecast_kwh", "p10_kwh"):
            by_hour = quarters[column].to_numpy().reshape(24, 4).sum(axis=1)
            assert by_hour == approx(stored_roof.read(HOURLY_FORECASTS, number)[column].to_numpy())
        # The quarters rise with the morning sun, also within an hour.
        assert quarters["forecast_kwh"][32:36].diff().min() > 0


@pytest.mark.parametrize("share", [0.3, 1.3])
def test_without_readings_it_follows_newer_weather_once_that_is_issued(roof, share):
    day_ahead_kwh = roof.read(FORECASTS)["forecast_kwh"].item()
    weather = newer_weather(share, issued="06:00")
    assert roof.at("05:59", weather=weather)["forecast_kwh"] == approx(day_ahead_kwh)
    row = roof.at("06:00", weather=weather)
    # Less light takes its share of the forecast. More adds its share of what the roof gives.
    scaled_kwh = day_ahead_kwh if share < 1 else TODAYS_LOG["power_kw"].sum()
    assert row["forecast_kwh"] - day_ahead_kwh == approx((share - 1) * scaled_kwh, rel=0.2)
    assert np.isnan(row["produced_kwh"])
    assert row[QUANTILES].is_monotonic_increasing


@pytest.mark.parametrize("old_share", [0.3, None], ids=["was_dull", "was_missing"])
def test_more_light_brings_what_this_roof_makes_of_it(tmp_path, old_share):
    weather = WEATHER[~on_days(WEATHER, TODAY)]
    if old_share:
        dull = TODAYS_WEATHER.assign(ghi=old_share * TODAYS_WEATHER["ghi"])
        weather = pd.concat([weather, dull]).sort_index()
    weak_roof = Roof(tmp_path, weather, LOG.assign(power_kw=0.5 * LOG["power_kw"]))
    actual_kwh = 0.5 * TODAYS_LOG["power_kw"].sum()
    assert weak_roof.read(FORECASTS)["forecast_kwh"].item() < 0.8 * actual_kwh
    row = weak_roof.at("06:00", weather=newer_weather(1, issued="05:00"))
    assert row["forecast_kwh"] == approx(actual_kwh, rel=0.2)
    if old_share:
        # Far below the clear sky, no limit hides a wrong gain.
        less_dull = weak_roof.at("06:00", weather=newer_weather(old_share + 0.3, issued="05:00"))
        gain_kwh = less_dull["forecast_kwh"] - weak_roof.read(FORECASTS)["forecast_kwh"].item()
        assert gain_kwh == approx(0.3 * actual_kwh, rel=0.2)


def test_a_weak_morning_lowers_the_next_hours_most(roof):
    log = logged("11:00", share=0.2)
    row = roof.at("11:20", log=log)
    assert row["produced_kwh"] == approx(log["power_kw"].sum())
    assert row["remaining_from"] == local(TODAY, "11:00")
    assert row["produced_kwh"] + row["remaining_kwh"] == approx(row["forecast_kwh"])
    assert row["produced_kwh"] + row["remaining_p10_kwh"] == approx(row["p10_kwh"])

    quarters = roof.read(LIVE_QUARTERS)
    assert quarters["forecast_kwh"].sum() == approx(row["forecast_kwh"])
    assert quarters["is_measured"].tolist() == [True] * 44 + [False] * 52
    kept_share = quarters["forecast_kwh"] / quarters["day_ahead_kwh"]
    assert kept_share[44] < 0.45 < kept_share[56] < 0.9
    tomorrow_kwh = roof.read(LIVE_FORECASTS, TODAY + 1)["forecast_kwh"].item()
    assert tomorrow_kwh == roof.read(FORECASTS, TODAY + 1)["forecast_kwh"].item()


def test_the_band_narrows_until_the_day_is_known(roof):
    as_forecast_kw = roof.read(HOURLY_FORECASTS)["forecast_kwh"].to_numpy()
    log = TODAYS_LOG.assign(power_kw=as_forecast_kw)
    rows = [roof.at(at, log=log) for at in ("05:00", "11:00", "14:00", "17:00", "23:00")]
    widths_kwh = [row["p90_kwh"] - row["p10_kwh"] for row in rows]
    assert np.diff(widths_kwh).max() < 0
    assert rows[-1][QUANTILES].tolist() == approx([as_forecast_kw.sum()] * 5)


def test_old_readings_and_gaps_are_filled_and_flagged(roof):
    whole = roof.at("13:00", log=logged("13:00"))
    assert "readings_missing" not in whole["flags"]
    for log in (logged("10:00"), logged("13:00", since="11:00")):
        row = roof.at("13:00", log=log)
        assert row["remaining_from"] == local(TODAY, "13:00")
        assert row["produced_kwh"] == approx(whole["produced_kwh"], rel=0.2)
        assert "readings_missing" in row["flags"]


def test_a_counter_that_moves_once_an_hour_is_no_dark_roof_until_it_stands_still(roof):
    def counter(until):
        stamps = pd.date_range(local(TODAY, "00:00"), local(TODAY, "13:00"), freq="5min")
        hours = logged(until)
        ends = hours["period_start"] + pd.Timedelta("1h")
        total_kwh = hours["power_kw"].cumsum().set_axis(ends).reindex(stamps).ffill().fillna(0)
        return pd.DataFrame({"time": stamps, "counter_kwh": 1000 + total_kwh.to_numpy()})

    columns = ["produced_kwh", "remaining_kwh"]
    hourly = roof.at("11:50", log=logged("11:00"))[columns]
    # Only the first rise of the day, which ends the night's long pause, is placed differently.
    counted = roof.at("11:50", log=counter("11:00"))[columns]
    assert counted.tolist() == approx(hourly.tolist(), rel=1e-3)
    stopped = roof.at("13:00", log=counter("11:00"))
    assert stopped["produced_kwh"] == approx(hourly["produced_kwh"])
    assert stopped["remaining_kwh"] < 0.6 * roof.at("13:00")["remaining_kwh"]


def test_readings_that_cannot_be_right_are_not_used(roof):
    in_watts = logged("12:00", share=1000)
    half_a_day_early = TODAYS_LOG.assign(power_kw=np.roll(TODAYS_LOG["power_kw"], 12))
    unread = roof.at("12:00")
    for log in (in_watts, half_a_day_early):
        row = roof.at("12:00", log=log)
        assert np.isnan(row["produced_kwh"])
        assert row["remaining_kwh"] == unread["remaining_kwh"]


def test_a_replay_is_the_live_forecast_and_uses_nothing_after_its_moment(stored_roof):
    def replayed(**files):
        stored_roof.put(**files)
        live.replay_live(
            stored_roof.home.config, stored_roof.database, Days(day(0), day(TODAY)), time(11)
        )
        return stored_roof.read(LIVE_FORECASTS).drop(columns=["issued_at", "fingerprint"]).iloc[0]

    known = {"log": logged("11:00", 0.5), "weather": newer_weather(0.8, issued="11:00")}
    in_life = stored_roof.at("11:00", **known)
    expected = replayed(**known)
    pd.testing.assert_series_equal(expected, in_life[expected.index])

    with_later = {
        "log": pd.concat([known["log"], logged("23:00", share=0.1, since="11:00")]),
        "weather": pd.concat([known["weather"], newer_weather(0.1, issued="11:01")]),
    }
    pd.testing.assert_series_equal(replayed(**with_later), expected, check_exact=True)
    # The last hour before the moment does count.
    assert replayed(**known | {"log": logged("10:00", 0.5)})["remaining_kwh"] != approx(
        expected["remaining_kwh"]
    )


def test_a_replay_of_a_past_day_knows_neither_its_afternoon_nor_later_days(tmp_path):
    def replayed(name, log):
        roof = Roof(tmp_path / name, log=log)
        weather = WEATHER[on_days(WEATHER, 9)]
        roof.put(weather=weather.assign(ghi=1.2 * weather["ghi"], issued_at=local(9, "06:00")))
        roof.forecast_live(local(TODAY, "12:00"), first=0, last=TODAY, replay_at=time(11))
        return roof.read(LIVE_FORECASTS, 9)

    is_later = LOG["period_start"] >= local(9, "11:00")
    changed = LOG.assign(power_kw=LOG["power_kw"].mask(is_later, 0.6 * LOG["power_kw"]))
    pd.testing.assert_frame_equal(replayed("a", LOG), replayed("b", changed), check_exact=True)


def test_only_the_latest_issue_is_kept(stored_roof):
    live.replay_live(
        stored_roof.home.config, stored_roof.database, Days(day(TODAY - 1), day(TODAY)), time(11)
    )
    assert not stored_roof.read(LIVE_QUARTERS, TODAY - 1).empty
    stored_roof.at("12:00")
    assert stored_roof.read(LIVE_FORECASTS, TODAY - 1).empty
    assert stored_roof.read(LIVE_QUARTERS, TODAY - 1).empty


def test_a_run_is_recorded_beside_the_day_ahead_curve_and_a_replay_is_not(stored_roof):
    with stored_roof.database.writing() as session:
        session.execute("DELETE FROM issued_live_forecasts")
    with time_machine.travel(local(TODAY, "12:00"), tick=False):
        today = Days(day(TODAY), day(TODAY))
        live.replay_live(stored_roof.home.config, stored_roof.database, today, time(11))
    assert stored_roof.read(ISSUED_LIVE_FORECASTS).empty

    shown = stored_roof.at("12:07", log=logged("12:00", 0.5))
    [recorded] = stored_roof.read(ISSUED_LIVE_FORECASTS).to_dict("records")
    hours = stored_roof.read(HOURLY_FORECASTS)
    afternoon_kwh = hours["forecast_kwh"][hours["period_start"] >= local(TODAY, "12:00")].sum()
    assert recorded["remaining_day_ahead_kwh"] == approx(afternoon_kwh)
    assert recorded["remaining_kwh"] == shown["remaining_kwh"] < 0.9 * afternoon_kwh


def test_the_fallback_day_follows_its_own_weather_and_stays_out_of_the_day_ahead_tables(
    stored_roof,
):
    stored_roof.at("23:50")
    assert stored_roof.read(FORECASTS, TODAY + 2).empty
    fallback = stored_roof.read(LIVE_FORECASTS, TODAY + 2).iloc[0]
    tomorrow_kwh = stored_roof.read(FORECASTS, TODAY + 1)["forecast_kwh"].item()
    actual_kwh = LOG["power_kw"][on_days(LOG, TODAY + 2)].sum()
    assert abs(fallback["forecast_kwh"] - actual_kwh) < abs(tomorrow_kwh - actual_kwh) / 2
    assert stored_roof.read(LIVE_QUARTERS, TODAY + 2)["forecast_kwh"].sum() == approx(
        fallback["forecast_kwh"]
    )
    assert fallback["lead_days"] == 2


def test_more_light_brings_a_dead_inverter_nothing_until_its_readings_return(tmp_path):
    is_dead = on_days(LOG, TODAY - 2, TODAY - 1)
    dead_roof = Roof(tmp_path, log=LOG.assign(power_kw=LOG["power_kw"].mask(is_dead, 0)))
    row = dead_roof.at("06:00", weather=newer_weather(1.3, issued="05:00"))
    assert row["forecast_kwh"] == 0
    assert "not_producing" in row["flags"]
    rest_kwh = logged("23:00", since="11:00")["power_kw"].sum()
    assert dead_roof.at("11:00", log=logged("11:00"))["remaining_kwh"] > 0.5 * rest_kwh


def test_curtailed_readings_do_not_lower_the_rest_of_the_day(tmp_path):
    today = UNSHADED_LOG[on_days(UNSHADED_LOG, TODAY)]
    is_curtailed = today["period_start"] >= local(TODAY, "11:00")
    curtailed = today.assign(power_kw=today["power_kw"].mask(is_curtailed, 0.3))
    curtailed_roof = Roof(tmp_path, log=UNSHADED_LOG, site_keys="curtailed = true\n")
    uncurtailed_kwh = curtailed_roof.at("13:00", log=today)["remaining_kwh"]
    row = curtailed_roof.at("13:00", log=curtailed)
    assert row["remaining_kwh"] == approx(uncurtailed_kwh, rel=0.1)
    assert row["produced_kwh"] == approx(curtailed["power_kw"][:13].sum())


def test_more_light_takes_no_quarter_above_the_inverter(tmp_path):
    clipped = LOG.assign(power_kw=LOG["power_kw"].clip(upper=1.5))
    small_inverter = Roof(tmp_path, log=clipped, site_keys="inverter_kw = 1.5\n")
    small_inverter.at("06:00", weather=newer_weather(2, issued="05:00"))
    quarters = small_inverter.read(LIVE_QUARTERS)
    assert 4 * quarters[["forecast_kwh", "p90_kwh"]].max().to_numpy() == approx([1.5, 1.5])


def test_today_stays_under_the_roof_s_best_day_until_it_beats_its_best_hour(roof):
    limits = roof.read(FORECASTS).iloc[0]
    bright = roof.at("09:00", log=logged("09:00"), weather=newer_weather(1.7, issued="05:00"))
    assert bright["upper_kwh"] == approx(max(limits["max_kwh"], bright["forecast_kwh"]))

    roof.at("11:00", log=logged("11:00", share=3))
    next_quarter_kw = 4 * roof.read(LIVE_QUARTERS)["forecast_kwh"][44]
    assert next_quarter_kw > 1.1 * limits["max_kw"]


def jump_share(quarters_kwh):
    """The share of a curve's movement that is jumps at the hours' edges, beyond its slope there."""
    steps_kwh = np.diff(np.asarray(quarters_kwh))
    beside_kwh = (steps_kwh[2:-2:4] + steps_kwh[4::4]) / 2
    return np.abs(steps_kwh[3::4] - beside_kwh).sum() / np.abs(steps_kwh).sum()


def test_no_curve_jumps_at_the_edges_of_the_hours(tmp_path):
    roof = Roof(tmp_path, log=UNSHADED_LOG)
    today = UNSHADED_LOG[on_days(UNSHADED_LOG, TODAY)]
    passing_clouds = 0.6 + 0.35 * np.sin(np.arange(24))
    log = today.assign(power_kw=passing_clouds * today["power_kw"])
    roof.at("12:00", log=log, weather=newer_weather(passing_clouds, issued="05:00"))
    quarters = roof.read(LIVE_QUARTERS)
    for column in ("forecast_kwh", "day_ahead_kwh", "p10_kwh", "p50_kwh", "p90_kwh"):
        assert jump_share(quarters[column][:48]) < 0.15
        assert jump_share(quarters[column][48:]) < 0.15
    by_hour_kwh = quarters["forecast_kwh"].to_numpy().reshape(24, 4).sum(axis=1)
    assert by_hour_kwh[:12] == approx(log["power_kw"][:12].to_numpy())


def test_the_smoothing_of_logged_hours_does_not_move_the_rest_of_the_day(roof, monkeypatch):
    log = logged("11:00")
    clearing_up = log.assign(power_kw=log["power_kw"] * np.linspace(0, 1, len(log)) ** 4)
    remaining_kwh = roof.at("11:00", log=clearing_up)["remaining_kwh"]

    def as_logged(task, quarters, read_kw, shape_kw):
        return read_kw

    monkeypatch.setattr(live_forecasts, "with_smooth_hours", as_logged)
    assert roof.at("11:00", log=clearing_up)["remaining_kwh"] == approx(remaining_kwh)


def test_the_quarters_have_the_shade_that_was_learned(stored_roof):
    stored_roof.at("03:00")
    hours = stored_roof.read(SOLAR_HOURS)
    assert hours["beam_share"].min() == 0
    quarters_kwh = stored_roof.read(LIVE_QUARTERS)["clear_sky_kwh"]
    assert quarters_kwh.sum() == approx(hours["clear_sky_kwh"].sum(), rel=0.02)


def test_readings_of_quarter_hours_are_left_as_they_are(roof):
    starts = pd.date_range(local(TODAY, "09:00"), periods=8, freq="15min")
    power_kw = [1.0, 0.4, 1.2, 0.5, 1.4, 0.6, 1.5, 0.7]
    roof.at("11:00", log=pd.DataFrame({"period_start": starts, "power_kw": power_kw}))
    assert (4 * roof.read(LIVE_QUARTERS)["forecast_kwh"][36:44]).tolist() == approx(power_kw)


def test_the_edge_of_a_shade_shows_in_sunshine_and_not_under_cloud(roof, monkeypatch):
    def with_shade(*arguments):
        sun = with_sun(*arguments)
        is_shaded = sun["period_start"] >= local(TODAY, "12:30")
        return sun.assign(clear_sky_kwh=sun["clear_sky_kwh"] * np.where(is_shaded, 0.1, 1))

    def quarters_under(ghi, dhi):
        weather = newer_weather(1, issued="05:00").assign(ghi=ghi, dhi=dhi)
        roof.at("06:00", weather=weather)
        return roof.read(LIVE_QUARTERS)

    monkeypatch.setattr(live_forecasts, "with_sun", with_shade)
    ghi = TODAYS_WEATHER["ghi"]
    sunny = quarters_under(ghi, dhi=0.1 * ghi)
    overcast = quarters_under(0.3 * ghi, dhi=0.3 * ghi)
    assert sunny["forecast_kwh"][50] < 0.25 * sunny["forecast_kwh"][49]
    assert overcast["forecast_kwh"][50] == approx(overcast["forecast_kwh"][49], rel=0.1)
    assert sunny["day_ahead_kwh"].equals(overcast["day_ahead_kwh"])


def test_quantiles_that_meet_in_one_hour_stay_in_order_in_its_quarters(roof, monkeypatch):
    hours = roof.frames["hourly_forecasts"]
    hour = hours.groupby("date").cumcount()
    # P50 rises through the hour from 10:00, and P90 falls.
    p50_kwh = hours["forecast_kwh"] * np.select([hour < 10, hour > 10], [0.5, 1.1], 1)
    p90_kwh = hours["forecast_kwh"] * np.select([hour < 10, hour > 10], [1.5, 1.1], 1)
    crossing = hours.assign(p10_kwh=0.0, p50_kwh=p50_kwh, p90_kwh=p90_kwh)
    monkeypatch.setitem(roof.frames, "hourly_forecasts", crossing)
    roof.at("03:00")
    quarters = roof.read(LIVE_QUARTERS, TODAY + 1)
    assert (quarters["p50_kwh"] <= quarters["p90_kwh"]).all()


@pytest.mark.parametrize(("own_share", "is_foreseen"), [(0.8, False), (1.2, True)])
def test_clouds_that_the_outside_forecasts_foresaw_are_not_taken_off_twice(
    roof, monkeypatch, own_share, is_foreseen
):
    dull = TODAYS_WEATHER.assign(ghi=TODAYS_WEATHER["ghi"] / 2, issued_at=local(TODAY, "02:00"))
    dimmed_kwh = roof.at("03:00", weather=dull)["forecast_kwh"]
    pooled_kwh = roof.read(FORECASTS)["forecast_kwh"].item()
    rows = roof.frames["forecasts"].eval(f"own_kwh = {own_share} * forecast_kwh")
    monkeypatch.setitem(roof.frames, "forecasts", rows)
    live_kwh = roof.at("03:00", weather=dull)["forecast_kwh"]
    assert live_kwh == approx(dimmed_kwh + is_foreseen * 0.2 * pooled_kwh)
