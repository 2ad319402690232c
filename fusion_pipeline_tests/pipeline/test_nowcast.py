"""What `fusion nowcast` keeps between calls, learns between fits, and says of the readings."""

import shutil

import pandas as pd
import pytest

from fusion_pipeline.config import Home, ResearchSettings
from fusion_pipeline.job import read_inbox, run_stage
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.nowcast import SiteAsOf, _midnight_before, _RecentLog, nowcast
from fusion_pipeline.pipeline.stages import ai_forecasts
from fusion_pipeline.research.alhm import forecasters as alhm
from fusion_pipeline.research.nowcaster import Nowcaster
from fusion_pipeline.store.cache import PACKAGE_FOLDER
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import FETCHED_WEATHER, LOGGING_INVERTERS, RAW_INVERTER_LOGS
from fusion_pipeline.util.days import HOUR, Days
from fusion_pipeline_tests.homes import (
    day,
    local,
    make_home,
    on_days,
    roof_history,
    site_toml,
    write_file,
    write_settings,
)

DAYS = 26
WEATHER, LOG = roof_history(DAYS)


def ask(home, number=25, at="10:20", model="res2-elm"):
    database = Database(home.database_path)
    read_inbox(home, database)
    return nowcast(
        SiteAsOf(home.config, database, "roof", pd.Timestamp(local(number, at))), model, 2
    )


@pytest.fixture(scope="module")
def asked_home(tmp_path_factory):
    home = make_home(tmp_path_factory.mktemp("asked"), DAYS)
    ask(home)
    return home


@pytest.fixture
def home(asked_home, tmp_path):
    return Home.load(shutil.copytree(asked_home.path, tmp_path / "home"))


@pytest.fixture
def calls(monkeypatch):
    """The name of each method by which a nowcaster has learned."""
    names = []

    def spy_on(name):
        method = getattr(Nowcaster, name)
        monkeypatch.setattr(Nowcaster, name, lambda *given: names.append(name) or method(*given))

    spy_on("fit")
    spy_on("partial_fit")
    return names


def test_one_fit_serves_a_day_of_new_readings_and_outlives_a_run(home, calls):
    write_file(home, "production", LOG[:-9])
    issued = WEATHER.assign(issued_at=local(25, "09:00"), ghi=1.0)
    write_file(home, "weather", issued, name="later.csv")
    # Of a run's stages, this is the one that clears old models out of the cache.
    run_stage(
        ai_forecasts.STAGE,
        home,
        Database(home.database_path),
        Request(Days(day(0), day(0)), is_forced=False),
    )
    kept = ask(home, at="14:00").steps
    assert calls == []
    shutil.rmtree(home.path / "cache")
    assert ask(home, at="14:00").steps.equals(kept)
    assert calls == ["fit"]


@pytest.mark.parametrize(
    "change", ["day", "log", "weather", "roof", "confidence", "setting", "step", "damage", "code"]
)
def test_whatever_the_fit_rests_on_has_it_made_again(home, calls, monkeypatch, change):
    if change == "log":
        write_file(home, "production", LOG[~on_days(LOG, 3)])
    elif change == "weather":
        write_file(home, "weather", WEATHER.assign(ghi=WEATHER["ghi"].mask(on_days(LOG, 3), 1)))
    elif change == "roof":
        home = write_settings(home.path, DAYS, site_toml().replace("35", "30"))
    elif change == "confidence":
        home = write_settings(home.path, DAYS, extra="[fusion]\nconfidence = 0.8")
    elif change == "setting":
        extra = "[fusion.research]\nhourly_calibration = 'bias'"
        home = write_settings(home.path, DAYS, extra=extra)
    elif change == "step":
        today = LOG[on_days(LOG, 25)].set_index("period_start").resample("2min").interpolate()
        write_file(home, "production", today.reset_index(), name="today.csv")
    elif change == "damage":
        [path] = home.path.glob("cache/roof/nowcast/*")
        path.write_bytes(path.read_bytes()[:-9])
    elif change == "code":
        monkeypatch.setattr(f"{nowcast.__module__}.PACKAGE_FOLDER", PACKAGE_FOLDER / "research")
    ask(home, number=24 if change == "day" else 25)
    assert calls == ["fit"]
    assert len(list(home.path.glob("cache/roof/nowcast/*"))) == 1


def test_a_cache_that_cannot_be_written_costs_only_a_warning(home, caplog):
    expected = ask(home).steps
    shutil.rmtree(home.path / "cache")
    (home.path / "cache").write_text("A file is in the way")
    assert ask(home).steps.equals(expected)
    assert "will be fitted again next time" in caplog.text


def test_a_roof_that_has_shown_more_than_its_stated_size_is_not_cut_to_it(home):
    expected_kw = ask(home).steps["forecast_kw"].max()
    small_home = write_settings(home.path, DAYS, site_toml(kwp=1.0))
    assert expected_kw > 2
    assert ask(small_home).steps["forecast_kw"].max() == pytest.approx(expected_kw, rel=0.2)


def test_a_log_of_a_day_gets_its_band_from_that_day(tmp_path):
    home = write_settings(tmp_path, 1)
    minutes = LOG[on_days(LOG, 0)].set_index("period_start").resample("5min").interpolate()
    write_file(home, "production", minutes.reset_index())
    assert ask(home, number=0, at="13:00").steps["upper_kw"].notna().all()


def test_aloha_gets_each_finished_hour_however_often_it_is_asked(home, calls, monkeypatch):
    # The model's skill is not the point here, so it does without its searches.
    quick = alhm.nowcast_model(ResearchSettings()).set_params(
        hybrid__online_share=0, hybrid__linear__bandwidths=(1.0,), hybrid__network__generations=0
    )
    monkeypatch.setattr(alhm, "nowcast_model", lambda settings: quick)
    assert not ask(home, at="05:00", model="alhm").decisions
    for at in ("10:00", "13:00"):
        ask(home, at=at, model="alhm")
    calls.clear()
    often = ask(home, at="13:30", model="alhm")
    assert calls == []
    # The rows of 06:00 to 11:00 have sun ahead, and both of their steps behind them.
    assert often.decisions.total() == 2 * 6

    shutil.rmtree(home.path / "cache")
    write_file(home, "production", LOG[LOG["period_start"] < local(25, "13:00")])
    once = ask(home, at="13:30", model="alhm")
    assert calls == ["fit"] + 6 * ["partial_fit"]
    assert once.steps.equals(often.steps)


def test_a_dropout_is_named_once_and_flags_the_steps_that_rest_on_it(fusion, home):
    def printed(at, *flags):
        flags = ("--model", "res2-elm", "--steps", 2, "--at", at, *flags)
        return fusion("nowcast", "--home", home.path, *flags)

    assert "dd" not in printed(f"{day(25)} 13:00").out
    is_lost = LOG["period_start"] == local(25, "11:00")
    write_file(home, "production", LOG.assign(power_kw=LOG["power_kw"].mask(is_lost, 0)))
    table = printed(f"{day(25)} 13:00").out
    assert table.count("odd_reading") == 2
    assert table.count("Odd reading from") == table.count("Odd reading from 11:00: 0.00 kW") == 1

    later = printed(f"{day(25)} 16:00", "--format", "csv")
    assert "dd" not in later.out
    assert "Odd reading from 11:00" in later.err


def test_the_model_has_the_newest_weather_that_was_issued_by_then(tmp_path):
    home = write_settings(tmp_path, 6, site_toml().replace('weather = "files"', ""))
    write_file(home, "production", LOG[on_days(LOG, 0, 5)])
    database = Database(None)
    read_inbox(home, database)
    known = SiteAsOf(home.config, database, "roof", pd.Timestamp(local(5, "10:20")))

    def ghi_after_an_issue(issued_at, ghi):
        """At noon today, and tomorrow."""
        noons = pd.DatetimeIndex([local(5, "12:00"), local(6, "12:00")])
        rows = pd.DataFrame({"period_start": noons, "period_end": noons + HOUR, "ghi": ghi})
        rows = rows.assign(place=known.site.place, model="", issued_at=issued_at)
        with database.writing() as session:
            session.insert(FETCHED_WEATHER, rows.reindex(columns=FETCHED_WEATHER.column_names))
        recent = _RecentLog(known, days_before=1, has_late_weather=True)
        steps = recent.steps(noons[0] - 12 * HOUR, noons[1] + HOUR, HOUR)
        return steps["ghi"].iloc[[12, -1]].round().tolist()

    assert ghi_after_an_issue(local(4, "12:00"), 200) == [200, 200]
    assert ghi_after_an_issue(local(5, "10:00"), 300) == [300, 300]
    today, tomorrow = ghi_after_an_issue(local(5, "10:21"), 400)
    assert today == 300
    assert tomorrow != 400


def test_the_model_lacks_the_readings_that_the_live_forecast_leaves_out(tmp_path):
    home = write_settings(tmp_path, 6)
    database = Database(None)

    def noon_power(log):
        write_file(home, "production", log)
        read_inbox(home, database)
        known = SiteAsOf(home.config, database, "roof", pd.Timestamp(local(5, "13:00")))
        recent = _RecentLog(known, days_before=1, has_late_weather=True)
        return recent.steps(pd.Timestamp(local(5, "00:00")), known.now, HOUR)["power"].iloc[-1]

    log = LOG[on_days(LOG, 5)]
    assert noon_power(log) > 0
    # This log has output in the dark.
    assert pd.isna(noon_power(log.assign(power_kw=log["power_kw"] + log.index / 99)))

    # A second inverter logged before the days that are read.
    with database.writing() as session:
        [naming] = set(session.read_all(RAW_INVERTER_LOGS)["naming"])
        row = {"site": "roof", "date": day(1), "naming": naming, "inverters": 2, "fingerprint": ""}
        session.insert(LOGGING_INVERTERS, pd.DataFrame([row]))
    assert pd.isna(noon_power(log))


def test_the_day_s_fit_begins_at_local_midnight():
    assert _midnight_before(pd.Timestamp(local(3, "00:30")), "Europe/Brussels") == local(3, "00:00")
