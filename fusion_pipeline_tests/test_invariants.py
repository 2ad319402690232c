"""The six promises of docs/design.md, on whole homes."""

import duckdb
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline import FusionForecaster, backtest, job
from fusion_pipeline.evaluation.results import read_results
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.stages import solar_days
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import (
    assert_same_tables,
    backfill,
    break_sites_under,
    day,
    five_columns,
    make_home,
    on_days,
    query,
    roof_history,
    run,
    run_in_memory,
    shade_unlearned,
    site_toml,
    stage_tables,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.pipeline.stages.frames import Frames, on_frames

DAYS = 42
SETTINGS = "[fusion]\nmin_train_samples = 10\nretrain_frequency = 9\n"
WEATHER, LOG = roof_history(DAYS)


def roof(path, weather=WEATHER, log=LOG, extra=SETTINGS):
    home = write_settings(path, DAYS, extra=extra)
    write_file(home, "weather", weather)
    write_file(home, "production", log)
    return home


def scaled_log(is_changed, factor):
    return LOG.assign(power_kw=LOG["power_kw"] * np.where(is_changed, factor, 1))


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    tables = run_in_memory(roof(tmp_path_factory.mktemp("baseline")))
    # Otherwise the comparisons below would not reach the model and the regression.
    assert (tables["ai_forecasts"]["source"][21:] == "model").all()
    assert tables["fusion_weights"]["fallback_reason"][32:].isna().all()
    return tables


class TestNoLookAhead:
    # The model is fitted on the first of these days, and not on the second.
    @pytest.mark.parametrize(("first_changed", "tables_of"), [(27, run_in_memory), (35, on_frames)])
    def test_changing_later_production_changes_no_earlier_forecast(
        self, tmp_path, baseline, first_changed, tables_of
    ):
        log = scaled_log(on_days(LOG, first_changed, DAYS), 0.5)
        changed = tables_of(roof(tmp_path, log=log))
        through_that_day = slice(first_changed + 1)
        assert_same_tables(baseline, changed, through_that_day, without=["daily_production"])
        assert changed["daily_scale"]["scale"].iloc[-1] != baseline["daily_scale"]["scale"].iloc[-1]

    def test_changing_later_weather_changes_no_earlier_forecast(self, tmp_path, baseline):
        is_later = on_days(WEATHER, 35, DAYS)
        weather = WEATHER.assign(
            ghi=WEATHER["ghi"].mask(is_later, 50), haze=pd.Series(1.0, WEATHER.index)[is_later]
        )
        assert_same_tables(baseline, on_frames(roof(tmp_path, weather)), slice(35))

    @pytest.mark.parametrize(("issued_at", "is_used"), [("23:59", True), ("24:00", False)])
    def test_weather_counts_only_if_issued_before_the_day(
        self, tmp_path, baseline, issued_at, is_used
    ):
        home = roof(tmp_path)
        issue = pd.Timestamp(day(39)) + pd.Timedelta(f"{issued_at}:00")
        write_file(
            home, "weather", WEATHER[on_days(WEATHER, 40)].assign(ghi=1, issued_at=issue), "a.csv"
        )
        gti_kwh = Frames(home, up_to="gti_forecasts")["gti_forecasts"]["gti_kwh"][40]
        if is_used:
            assert 0 < gti_kwh < 0.2
        else:
            assert gti_kwh == baseline["gti_forecasts"]["gti_kwh"][40]


class TestOneAnswer:
    def test_a_range_equals_day_by_day_runs_a_rerun_and_the_backtest(self, tmp_path):
        weather = WEATHER[~on_days(WEATHER, 33, 34)]
        log = scaled_log(on_days(LOG, 24, DAYS), 0.6)[~on_days(LOG, 30)]
        home = roof(tmp_path, weather, log)
        all_days, stored = Days(day(0), day(DAYS - 1)), Database(home.database_path)
        replayed = backtest.backtest(home)
        run(home)
        in_one_range = stage_tables(stored)

        one_by_one = Database(None)
        # Alone come a first day, the day after the missing log, and one with a fit and no weather.
        for number in [1, 2, 30, 31, 33, 34]:
            # As in daily use, the log reaches no further than the day before.
            write_file(home, "production", log[on_days(log, 0, number - 1)])
            run(home, day(number), one_by_one)
            so_far = stage_tables(one_by_one)
            assert_same_tables(in_one_range, so_far, slice(number + 1), ["daily_production"])

        write_file(home, "production", log)
        backfill(home, Days(day(31), day(36)))
        assert_same_tables(in_one_range, stage_tables(stored))
        results = read_results(home.config, stored, all_days)
        pd.testing.assert_frame_equal(replayed[results.columns], results, check_exact=True)

    def test_the_backtest_s_published_method_is_the_preset_s(self, tmp_path):
        ours = backtest.backtest(roof(tmp_path / "ours"))
        preset = Frames(roof(tmp_path / "paper", extra=f"{SETTINGS}preset = 'paper'"))
        paper = preset.joined("forecasts", "forecast_uncertainty")
        for column in ("forecast_kwh", "lower_kwh", "upper_kwh"):
            assert ours[f"paper_{column}"].equals(paper[column])
            assert not ours[column].equals(paper[column])

    @pytest.mark.parametrize(
        "extensions",
        [
            "",
            '[fusion]\nregressor = "ransac"\nextra_features = ["temp_air"]\n'
            "train_window_candidates = [40, 120]\ncalibration_window_candidates = [5, 21]\n",
        ],
        ids=["default", "extensions"],
    )
    def test_windows_reach_as_far_in_a_single_day_as_in_a_range(self, tmp_path, extensions):
        rows = five_columns(520)
        home = write_settings(tmp_path, 520, extra=extensions)
        write_file(home, "forecasts", pd.concat([rows[:100], rows[470:]]))
        write_file(home, "weather", roof_history(95)[0])
        frames = Frames(home)
        in_one_range = frames.daily_tables()
        assert in_one_range["fusion_weights"]["feature_weights"][99].any() == bool(extensions)
        for number in (90, 103, 466, 480, 519):
            frames.recompute(day(number))
        assert_same_tables(in_one_range, frames.daily_tables())

    def test_the_pipeline_and_the_class_agree(self, tmp_path):
        rows = five_columns(150)
        rows.loc[100:, "y_actual"] *= 0.6
        rows.loc[[50, 51], "y_ai"] = rows.loc[60, "y_actual"] = np.nan
        home = write_settings(tmp_path, 150, extra="[fusion]\npreset = 'paper'")
        write_file(home, "forecasts", rows)
        tables = on_frames(home)
        assert "drift" in set(tables["fusion_weights"]["trigger"])

        forecaster = FusionForecaster(p_max=5)
        results = pd.DataFrame(forecaster.daily_operation(**row) for row in rows.to_dict("records"))
        assert tables["forecasts"]["forecast_kwh"].tolist() == approx(results["forecast"].tolist())
        assert tables["forecasts"]["flags"].tolist() == results["flags"].str.join(" ").tolist()
        upper_kwh = tables["forecast_uncertainty"]["upper_kwh"].tolist()
        assert upper_kwh == approx(results["upper_95"].tolist(), nan_ok=True)


class TestMissingIsNotZero:
    def test_nothing_learns_from_an_unusable_day(self, tmp_path):
        is_afternoon = on_days(LOG, 10) & (LOG["period_start"].dt.hour > 10)
        logs = {
            "no_data": LOG[~on_days(LOG, 10)],
            "gaps_in_daylight": LOG[~is_afternoon],
            "inverter_off": scaled_log(on_days(LOG, 10), 0),
            "above_capacity": scaled_log(on_days(LOG, 10), 1000),
        }
        runs = {reason: on_frames(roof(tmp_path / reason, log=log)) for reason, log in logs.items()}
        assert np.isnan(runs["no_data"]["daily_production"]["energy_kwh"][10])
        for reason, tables in runs.items():
            assert tables["daily_production"]["reason"].dropna().to_dict() == {10: reason}
            # A log of zeros is true, and bears on the day after it. That day alone differs.
            is_compared = np.arange(DAYS) != (11 if reason == "inverter_off" else -1)
            assert_same_tables(runs["no_data"], tables, is_compared, without=["daily_production"])

    # Angles and shade need no weather, so they alone are learned from such days.
    @shade_unlearned()
    def test_days_without_weather_are_flagged_and_nothing_learns_from_them(self, tmp_path):
        is_evening = on_days(WEATHER, 12) & (WEATHER["period_start"].dt.hour > 13)
        weather = WEATHER[~on_days(WEATHER, 10) & ~is_evening]
        # Neither log is the roof's best day so far, which counts whatever the weather was.
        is_changed = on_days(LOG, 10) | on_days(LOG, 12)
        tables = on_frames(roof(tmp_path / "a", weather, scaled_log(is_changed, 0.6)))
        ai_kwh, gti = tables["ai_forecasts"]["ai_kwh"], tables["gti_forecasts"]
        assert gti["source"][10:13].tolist() == ["clear_sky_proxy", "weather", "partial_weather"]
        assert 0 < gti["gti_kwh"][10] <= tables["solar_days"]["clear_sky_kwh"][10]
        assert ai_kwh[10] == ai_kwh[9]
        is_flagged = tables["forecasts"]["flags"].str.startswith("ai_imputed gti_imputed")
        assert np.flatnonzero(is_flagged).tolist() == [10, 12]

        other = on_frames(roof(tmp_path / "b", weather, scaled_log(is_changed, 0.3)))
        assert_same_tables(tables, other, without=["roof_geometry", "daily_production"])


class TestAForecastAlwaysComesOut:
    def test_with_an_empty_inbox(self, tmp_path):
        tables = run_in_memory(write_settings(tmp_path, 5))
        share = tables["forecasts"]["forecast_kwh"] / tables["solar_days"]["clear_sky_kwh"]
        assert share.tolist() == approx([0.65] * 5)
        assert set(tables["forecasts"]["flags"]) == {"ai_imputed gti_imputed fallback_weights"}

    def test_beside_a_bad_file(self, tmp_path, baseline):
        home = roof(tmp_path)
        write_file(home, "production", "period_start,power_kw\n2025-03-10 12:00,much\n", "bad.csv")
        assert_same_tables(baseline, run_in_memory(home))

    def test_beside_a_broken_site(self, tmp_path, monkeypatch):
        home = write_settings(tmp_path, 3, site_toml("broken", kwp=1) + site_toml("roof"))
        break_sites_under(monkeypatch, kwp=2)
        database = Database(None)
        assert "gti_forecasts failed: ZeroDivision" in run(home, None, database).failures["broken"]
        assert stage_tables(database)["forecasts"]["site"].tolist() == ["roof"] * 3

    @pytest.mark.parametrize(("start", "hours"), [("2024-12-10", 0), ("2025-06-10", 24)])
    def test_in_polar_night_and_under_the_midnight_sun(self, tmp_path, start, hours):
        place = {"latitude": 78.2, "longitude": 15.6, "timezone": "Arctic/Longyearbyen"}
        start = pd.Timestamp(start).date()
        home = write_settings(tmp_path, 35, site_toml(place=place), start=start)
        stamps = pd.DataFrame({"period_start": pd.date_range(start, periods=35 * 24, freq="h")})
        write_file(home, "weather", stamps.assign(cloud_cover=stamps.index // 24 % 9 * 10))
        power_kw = hours / 24 * (1 - 0.5 * np.cos(stamps.index / 24 * 2 * np.pi))
        write_file(home, "production", stamps.assign(power_kw=power_kw))
        tables = on_frames(home)
        assert set(tables["solar_days"]["daylight_hours"]) == {hours}
        assert tables["daily_production"]["is_usable"].all()
        assert tables["forecasts"]["forecast_kwh"].iloc[-1] == approx(hours, rel=0.1)


class TestNothingIsLost:
    def test_inbox_files_are_left_as_they_are(self, short_home):
        write_file(short_home, "weather", "nonsense", "bad.csv")

        def inbox():
            files = (short_home.path / "inbox").rglob("*.*")
            return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}

        before = inbox()
        run(short_home)
        assert inbox() == before

    def test_issued_forecasts_are_only_appended_to(self, short_home):
        run(short_home)
        first = query(short_home, "FROM issued_forecasts ORDER BY issued_at, date")
        backfill(short_home, Days(day(0), day(7)))
        assert len(query(short_home, "FROM issued_forecasts")) == len(first) == 8

        weather, _ = roof_history(8)
        write_file(
            short_home, "weather", weather.assign(ghi=weather["ghi"].mask(on_days(weather, 7), 9))
        )
        run(short_home)
        second = query(short_home, "FROM issued_forecasts ORDER BY issued_at, date")
        pd.testing.assert_frame_equal(second[:8], first)
        assert second["date"][8:].dt.date.tolist() == [day(7)]
        assert second["issued_at"][8] > first["issued_at"].max()

    def test_a_failed_write_leaves_all_of_a_stage_as_it_was(self, short_home, monkeypatch):
        database = Database(short_home.database_path)
        request = Request(Days(day(0), day(7)), is_forced=True)
        job.run_stage(solar_days.STAGE, short_home, database, request)
        before = query(short_home, "FROM solar_days ORDER BY date")
        insert = Session.insert

        def fail_on_the_second_table(session, table, rows):
            insert(session, table, rows.assign(daylight_hours=1, zenith="high"))

        monkeypatch.setattr(Session, "insert", fail_on_the_second_table)
        with pytest.raises(duckdb.ConversionException, match="high"):
            job.run_stage(solar_days.STAGE, short_home, database, request)
        pd.testing.assert_frame_equal(query(short_home, "FROM solar_days ORDER BY date"), before)


class TestUnitFree:
    @pytest.mark.parametrize("kwp", [0.8, 20_000.0])
    def test_a_balcony_and_a_plant_behave_alike(self, tmp_path, baseline, kwp):
        tables = on_frames(make_home(tmp_path, DAYS, kwp, SETTINGS))
        for name, rows in baseline.items():
            energies = [x for x in rows if x.endswith(("_kwh", "_kw")) or x == "b"]
            expected = rows.assign(**{x: rows[x] * kwp / 5 for x in energies})
            pd.testing.assert_frame_equal(tables[name], expected, rtol=1e-6, obj=name)

    def test_local_stamps_and_utc_stamps_are_the_same_time(self, tmp_path, baseline):
        def local(rows):
            clock = rows["period_start"].dt.tz_convert("Europe/Brussels").dt.tz_localize(None)
            return rows.assign(period_start=clock)

        assert_same_tables(baseline, on_frames(roof(tmp_path, local(WEATHER), local(LOG))))
