"""The forecast follows what happens to a roof. Slices are of day numbers."""

import numpy as np
import pytest
import time_machine
from pytest import approx

from fusion_pipeline.backtest.replay import backtest
from fusion_pipeline.evaluation import scores
from fusion_pipeline.evaluation.checks import checks_of
from fusion_pipeline.evaluation.overview import notices, overview
from fusion_pipeline.evaluation.results import read_results
from fusion_pipeline.pipeline.stages import roof_levels
from fusion_pipeline.publish.report import render_report
from fusion_pipeline.quality import problems
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.changing_roof import DAYS, EVENT, ChangingRoof
from fusion_pipeline_tests.homes import (
    assert_same_tables,
    day,
    five_columns,
    local,
    run,
    run_in_memory,
    site_toml,
    stage_tables,
    write_file,
    write_settings,
)

# Single days differ from their forecast by the passing clouds.
NEAR = 0.12


def assert_follows(days, truth_kwh, first, stop=DAYS):
    shares = (days["forecast_kwh"] / truth_kwh)[first:stop]
    assert shares.tolist() == approx([1] * len(shares), abs=NEAR)


def flagged(days, flag):
    return np.flatnonzero(days["flags"].str.contains(flag)).tolist()


def sentences(roof):
    results = read_results(roof.home.config, roof.database, Days(day(0), day(DAYS - 1)))
    return [notice.sentence for notice in notices(results)]


def roof_warnings(roof, number):
    [check] = checks_of(roof_levels.STAGE)
    with roof.database.reading() as session:
        return check.problems(session, roof.home.config, {"roof": Days(day(0), day(number))})


def snowy(frost_days):
    """Snow falls on the evening before EVENT."""
    roof = ChangingRoof()
    roof.weather["snowfall"] = 3.0 * (roof.during(EVENT - 1, 1) & (roof.hour > 20))
    roof.weather.loc[roof.during(EVENT - 1, frost_days + 1), "temp_air"] = -3
    return roof


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    return ChangingRoof().run(tmp_path_factory.mktemp("steady"))


def test_a_miss_of_the_weather_is_no_step(tmp_path):
    roof = ChangingRoof()
    # Two days that were forecast to be clear bring ragged clouds, and half the energy.
    roof.kw *= np.where(roof.during(EVENT, 2), 0.25 + 0.5 * (roof.hour % 2), 1)
    days = roof.run(tmp_path)
    assert_follows(days, roof.daily_kwh(), EVENT + 2)
    assert set(days["level"]) == {1}
    assert sentences(roof) == []


# Clouds can take half of a day, but never double it.
@pytest.mark.parametrize(("factor", "delay", "words"), [(0.5, 2, "half of"), (2, 1, "twice")])
def test_a_step_is_followed_flagged_and_keeps_the_history_useful(
    tmp_path, steady, factor, delay, words
):
    roof = ChangingRoof().times(factor)
    days = roof.run(tmp_path)
    assert_follows(days, roof.daily_kwh(), EVENT + delay)
    assert flagged(days, "roof_changed") == list(range(EVENT + delay, DAYS))
    assert sentences(roof) == [f"since 7 April 2025 the roof gives about {words} what it did"]
    # The last model has seen days on both sides of the step.
    assert days["fitted_on"].iloc[-1].date() > day(EVENT + 3)
    assert days["ai_kwh"].iloc[-1] == approx(factor * steady["ai_kwh"].iloc[-1], rel=0.05)
    assert days["energy_kwh"][-9:].between(days["lower_kwh"][-9:], days["upper_kwh"][-9:]).all()


def test_a_repair_is_followed_after_one_day(tmp_path):
    roof = ChangingRoof().times(0.5, first=16, days=18)
    days = roof.run(tmp_path)
    assert_follows(days, roof.daily_kwh(), 19, 34)
    assert_follows(days, roof.daily_kwh(), 35)
    assert set(days["level"][35:]) == {1}
    told = "from 26 March 2025 to 12 April 2025 the roof gave about half of what it did"
    assert sentences(roof) == [told]


def test_an_extension_is_followed_when_the_new_size_is_stated_for_all_days(tmp_path):
    roof = ChangingRoof().times(2)
    roof.settings = site_toml(kwp=10)
    roof.weather.loc[roof.during(DAYS - 1), ["ghi", "temp_air"]] = np.nan
    days = roof.run(tmp_path)
    assert_follows(days, roof.daily_kwh(), EVENT + 2, DAYS - 1)
    # Without weather the band is climatology's, which is that of the new roof too.
    assert days["p10_kwh"].iloc[-1] > 0.45 * roof.daily_kwh()[-1]


def test_dated_arrays_count_from_their_first_day_through_their_last(tmp_path, steady):
    roof = ChangingRoof().times(1.6, days=7)
    roof.settings += (
        "[[sites.roof.arrays]]\nkwp = 3\ntilt = 35\nazimuth = 180\n"
        f"since = {day(EVENT)}\nuntil = {day(EVENT + 6)}\n"
    )
    days = roof.run(tmp_path)
    assert days["forecast_kwh"][:EVENT].tolist() == steady["forecast_kwh"][:EVENT].tolist()
    assert_follows(days, roof.daily_kwh(), EVENT)
    assert flagged(days, "roof_changed") == []


def test_a_dead_inverter_is_followed_at_once_scored_and_let_go_at_once(tmp_path):
    roof = ChangingRoof().times(0, days=6)
    days = roof.run(tmp_path)
    dead_days = list(range(EVENT + 1, EVENT + 7))
    assert flagged(days, "not_producing") == dead_days
    assert set(days["forecast_kwh"][dead_days]) == {0}
    # It may be mended on any day, which only the band's upper end allows for.
    assert (days["p90_kwh"][dead_days] == 0).all()
    assert (days["upper_kwh"][dead_days] > 0).all()
    assert_follows(days, roof.daily_kwh(), EVENT + 7)
    assert sentences(roof) == ["from 7 April 2025 to 12 April 2025 the roof gave next to nothing"]
    results = read_results(roof.home.config, roof.database, Days(day(EVENT), day(EVENT + 5)))
    assert results["actual_kwh"].tolist() == [0] * 6

    with roof.database.writing() as session:
        session.execute("UPDATE issued_forecasts SET issued_at = date - INTERVAL 5 HOUR")
    scores.update_scores(roof.home.config, roof.database)
    assert len(scores.day_ahead_scores(roof.home.config, roof.database)) == DAYS
    assert roof_warnings(roof, EVENT + 7) == []
    assert "roof: the roof gives next to nothing" in roof_warnings(roof, EVENT + 6)[0]


def test_snow_lowers_the_forecast_from_its_fall_until_the_log_is_free(tmp_path):
    roof = snowy(frost_days=DAYS).times(0.02, days=4)
    days = roof.run(tmp_path)
    assert flagged(days, "snow") == list(range(EVENT, EVENT + 5))
    covered = days[EVENT : EVENT + 5]
    assert (covered["forecast_kwh"] < 0.1 * covered["free_kwh"]).all()
    assert_follows(days, roof.daily_kwh(), EVENT - 1, EVENT)
    # The ground stays white.
    assert_follows(days, roof.daily_kwh(), EVENT + 5)
    assert (days["p10_kwh"] > 0.6 * days["forecast_kwh"])[EVENT + 5 :].all()
    assert sentences(roof) == [
        "from 7 April 2025 to 10 April 2025 the roof gave little, under snow"
    ]


def test_a_thaw_clears_the_roof_before_the_log_shows_it(tmp_path):
    roof = snowy(frost_days=3).times(0.02, days=3)
    shares = roof.run(tmp_path).eval("forecast_kwh / free_kwh")
    assert shares[EVENT + 2] < 0.1 < 0.8 < shares[EVENT + 3]


def test_snow_that_the_weather_missed_teaches_the_free_roof_nothing(tmp_path, steady):
    roof = ChangingRoof().times(0.03, first=22, days=9)
    days = roof.run(tmp_path)
    assert days["is_usable"].all()
    assert_follows(days, roof.daily_kwh(), 32)
    assert days["ai_kwh"][32:].sum() == approx(steady["ai_kwh"][32:].sum(), rel=0.05)


def test_a_curtailed_roof_is_forecast_as_it_could_give_and_is_named_without_the_key(tmp_path):
    roof = ChangingRoof()
    available_kwh = roof.daily_kwh()
    # The battery is full by one o'clock, and then only the house is fed.
    roof.kw = np.where(roof.hour >= 13, np.minimum(roof.kw, 0.4 + roof.hour % 2 / 10), roof.kw)
    unstated = roof.run(tmp_path / "unstated")
    assert "set `curtailed = true`" in problems.held_back(unstated)
    assert (unstated["forecast_kwh"] < 0.85 * available_kwh)[EVENT:].all()

    days = roof.with_site_key("curtailed = true").run(tmp_path / "stated")
    assert_follows(days, available_kwh, EVENT)
    assert days["is_usable"].all()
    assert days["energy_kwh"].tolist() == approx(roof.daily_kwh())
    assert problems.held_back(days) is None
    results = read_results(roof.home.config, roof.database, Days(day(EVENT), day(EVENT)))
    assert results["reason"].item() == "held_back"
    assert results["actual_kwh"].isna().item()


@pytest.mark.parametrize(("limit_kw", "reason"), [(0, "inverter_off"), (0.8, "stuck_value")])
def test_a_curtailed_roof_may_stand_still_at_noon(tmp_path, limit_kw, reason):
    roof = ChangingRoof()
    roof.kw = np.where((roof.hour >= 11) & (roof.hour < 15), limit_kw, roof.kw)

    def reason_of_a_clear_day(path):
        database = Database(None)
        run(roof.write(path), day(1), database)
        return stage_tables(database)["daily_production"]["reason"].fillna("")[1]

    assert reason_of_a_clear_day(tmp_path / "unstated") == reason
    roof.with_site_key("curtailed = true")
    assert reason_of_a_clear_day(tmp_path / "stated") == ""


def test_a_new_provider_s_bias_is_no_step(tmp_path):
    roof = ChangingRoof()
    rows = "".join(f"{day(x)},{2 * roof.daily_kwh()[x]}\n" for x in range(16, DAYS))
    write_file(roof.write(tmp_path), "forecasts", f"date,y_ai\n{rows}")
    assert set(roof.run(tmp_path)["level"]) == {1}


def test_a_new_roof_that_is_overstated_is_corrected_once(tmp_path, steady):
    roof = ChangingRoof()
    roof.settings = site_toml(kwp=10)
    days = roof.run(tmp_path)
    assert days["source"][[10, 24]].tolist() == ["physics", "model"]
    assert_follows(days, steady["forecast_kwh"], 6)


@pytest.mark.parametrize("key", ["inverter_kw = 2.5", ""], ids=["stated", "seen"])
def test_no_hour_exceeds_the_inverter_and_the_hours_add_up(tmp_path, key):
    roof = ChangingRoof().with_site_key(key)
    roof.kw = np.minimum(roof.kw, 2.5)
    days = roof.run(tmp_path)
    hours = roof.hours[roof.during(0 if key else 10)]
    # A limit that is only seen allows for the sun, which is higher each day.
    highest_kwh = hours[["forecast_kwh", "p90_kwh"]].max(axis=None)
    assert highest_kwh == approx(2.5, rel=0.03 if not key else 1e-9)
    day_sums_kwh = roof.hours.groupby("date")["forecast_kwh"].sum()
    assert day_sums_kwh.tolist() == approx(days["forecast_kwh"].tolist())
    assert problems.above_inverter(days) is None


def test_a_log_of_the_dc_side_lifts_the_inverter_s_limit_with_a_warning(tmp_path):
    roof = ChangingRoof().with_site_key("inverter_kw = 1.5")
    days = roof.run(tmp_path)
    assert_follows(days, roof.daily_kwh(), EVENT)
    assert "the log exceeds `inverter_kw` on 42 of the days" in problems.above_inverter(days)


@pytest.mark.parametrize("kwp", [2.5, 10], ids=["understated", "overstated"])
def test_no_quantile_exceeds_the_learned_roof_s_best_day(tmp_path, kwp):
    roof = ChangingRoof()
    roof.settings = site_toml(kwp=kwp)
    clear_days = roof.run(tmp_path).query("index >= 16 and index % 3 != 0")
    assert (clear_days["upper_kwh"] / clear_days["energy_kwh"]).between(1, 1.2).all()


def test_without_any_history_the_band_ends_near_the_clear_sky(tmp_path):
    tables = run_in_memory(write_settings(tmp_path, 1))
    clear_sky_kwh = tables["solar_days"]["clear_sky_kwh"].item()
    assert tables["forecast_uncertainty"]["upper_kwh"].item() == approx(1.1 * clear_sky_kwh)


@pytest.mark.parametrize(("columns", "level"), [(["y_actual"], 2), (["y_actual", "y_ai"], 1)])
def test_a_step_is_measured_against_a_ready_made_forecast(tmp_path, columns, level):
    rows = five_columns(70).set_index("date")[["y_ai", "y_gti", "y_actual"]] / 3
    rows.loc[day(55) :, columns] *= 2
    home = write_settings(tmp_path, 70)
    write_file(home, "forecasts", rows.reset_index())
    tables = run_in_memory(home)
    assert tables["roof_levels"]["level"].iloc[-1] == approx(level, rel=0.1)
    assert tables["ai_forecasts"]["ai_kwh"].tolist() == approx(rows["y_ai"].tolist())


def test_day_by_day_runs_equal_a_range_through_a_step_snow_and_a_repair(tmp_path):
    roof = snowy(frost_days=3).times(0.02, days=2).times(0.5, first=23, days=11)
    home = roof.write(tmp_path)
    in_one_range = run_in_memory(home)
    assert in_one_range["roof_levels"]["level"][[22, 30, 36]].tolist() == approx([1, 0.5, 1], 0.1)
    one_by_one = Database(None)
    for number in (24, 25, 28, 29, 34, DAYS - 1):
        run(home, day(number), one_by_one)
    assert_same_tables(in_one_range, stage_tables(one_by_one))


def test_the_published_method_knows_no_step_in_the_preset_or_in_the_backtest(tmp_path):
    roof = ChangingRoof().times(0.5)
    ours = backtest(roof.write(tmp_path / "ours"))
    roof.settings += "[fusion]\npreset = 'paper'\n"
    paper = roof.run(tmp_path / "paper")
    assert flagged(paper, "roof_changed") == []
    assert paper["forecast_kwh"][EVENT + 3] > 1.7 * paper["energy_kwh"][EVENT + 3]
    assert ours["paper_forecast_kwh"].tolist() == paper["forecast_kwh"].tolist()


def test_the_report_and_the_overview_tell_of_a_fault(tmp_path):
    roof = ChangingRoof().times(0.5)
    roof.run(tmp_path)
    told = "ince 7 April 2025 the roof gives about half of what it did"
    assert overview(roof.home.config, roof.database)["troubles"]["roof"] == [f"s{told}"]
    assert roof_warnings(roof, DAYS - 1) == [f"roof: s{told}"]
    page = render_report(roof.home.config, roof.database)
    assert f'<li class="lasting">S{told}.</li>' in page
    assert '"spans": [{"label": "half", "x0": "2025-04-06 12:00:00"' in page


@pytest.mark.parametrize(("factor", "is_flagged"), [(1.25, False), (1.6, True)])
def test_a_forecast_above_the_best_day_is_cut_and_flagged_if_far_above(
    tmp_path, factor, is_flagged
):
    roof = ChangingRoof()
    home = roof.write(tmp_path)
    clear_day_kwh = roof.daily_kwh()[10]
    write_file(home, "forecasts", f"date,y_ai\n{day(10)},{(factor - 0.3) / 0.7 * clear_day_kwh}\n")
    database = Database(None)
    run(home, day(10), database)
    last = stage_tables(database)["forecasts"].iloc[-1]
    assert last["forecast_kwh"] == last["max_kwh"] == approx(1.1 * clear_day_kwh, rel=0.05)
    assert ("capped" in last["flags"]) == is_flagged


def test_a_day_of_zeros_is_neither_an_outage_nor_scored_until_it_is_over(tmp_path):
    home = ChangingRoof().times(0, first=5).write(tmp_path)
    database = Database(None)

    def seen_at(moment):
        with time_machine.travel(moment, tick=False):
            run(home, day(6), database)
            rows = read_results(home.config, database, Days(day(5), day(6)))
        return rows["actual_kwh"].notna()[0], "not_producing" in rows["flags"][1]

    assert seen_at(local(5, "12:07")) == (False, False)
    assert seen_at(local(6, "00:07")) == (True, True)
