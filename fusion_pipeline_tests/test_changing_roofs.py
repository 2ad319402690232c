"""The forecast follows what happens to a roof. Slices are of day numbers."""

from itertools import pairwise

import numpy as np
import pytest
import time_machine
from pytest import approx

from fusion_pipeline.backtest import backtest
from fusion_pipeline.evaluation import scores
from fusion_pipeline.evaluation.checks import checks_of, run_checks
from fusion_pipeline.evaluation.results import read_results
from fusion_pipeline.evaluation.roof_events import roof_events
from fusion_pipeline.publish.report import render_report
from fusion_pipeline.quality import problems
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.changing_roof import DAYS, EVENT, ChangingRoof
from fusion_pipeline_tests.homes import (
    day,
    five_columns,
    local,
    make_site,
    run,
    site_toml,
    stage_tables,
    write_file,
    write_settings,
)
from fusion_pipeline_tests.pipeline.stages.frames import Frames
from fusion_pipeline_tests.publish.pages import chart_with

# Single days differ from their forecast by the passing clouds.
NEAR = 0.12


def assert_follows(days, truth_kwh, first, stop=DAYS):
    shares = (days["forecast_kwh"] / truth_kwh)[first:stop]
    assert shares.tolist() == approx([1] * len(shares), abs=NEAR)


def flagged(days, flag):
    return np.flatnonzero(days["flags"].str.contains(flag)).tolist()


def results_of(roof):
    return read_results(roof.home.config, roof.database, Days(day(0), day(DAYS - 1)))


def sentences(days):
    """Of `results_of` a roof, or of its own rows if it had neither snow nor an outage."""
    if "actual_kwh" not in days:
        days = days.assign(actual_kwh=days["energy_kwh"].where(days["is_usable"]))
    return [event.sentence for event in roof_events(days)]


def roof_warnings(roof, number):
    computed = {"roof": Days(day(0), day(number))}
    with roof.database.reading() as session:
        found = run_checks(checks_of("roof_levels"), session, roof.home.config, computed)
    return [str(note) for note in found["roof_is_unchanged"]]


def snowy(frost_days):
    """Snow falls on the evening before EVENT."""
    roof = ChangingRoof()
    roof.weather["snowfall"] = 3.0 * (roof.during(EVENT - 1, 1) & (roof.hour > 20))
    roof.weather.loc[roof.during(EVENT - 1, frost_days + 1), "temp_air"] = -3
    return roof


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    return ChangingRoof().compute(tmp_path_factory.mktemp("steady"))


@pytest.fixture(scope="module")
def halved(tmp_path_factory):
    """A real run of a roof that loses half of its output, with its rows in `days`."""
    roof = ChangingRoof().times(0.5)
    roof.days = roof.run(tmp_path_factory.mktemp("halved"))
    return roof


def stated_as(kwp, path):
    roof = ChangingRoof()
    roof.settings = site_toml(kwp=kwp)
    return roof.compute(path)


@pytest.fixture(scope="module")
def overstated(tmp_path_factory):
    return stated_as(10, tmp_path_factory.mktemp("overstated"))


def test_a_miss_of_the_weather_is_no_change_point(tmp_path):
    roof = ChangingRoof()
    # Two days that were forecast to be clear bring ragged clouds, and half the energy.
    roof.kw *= np.where(roof.during(EVENT, 2), 0.25 + 0.5 * (roof.hour % 2), 1)
    days = roof.compute(tmp_path)
    assert_follows(days, roof.daily_kwh(), EVENT + 2)
    assert set(days["level"]) == {1}
    assert sentences(days) == []


# Clouds can take half of a day, but never double it.
@pytest.mark.parametrize(("factor", "delay", "words"), [(0.5, 2, "half of"), (2, 1, "twice")])
def test_a_change_is_followed_flagged_and_keeps_the_history_useful(
    tmp_path, steady, halved, factor, delay, words
):
    roof = ChangingRoof().times(factor)
    days = halved.days if factor == 0.5 else roof.compute(tmp_path)
    assert_follows(days, roof.daily_kwh(), EVENT + delay)
    assert flagged(days, "roof_changed") == list(range(EVENT + delay, DAYS))
    assert sentences(days) == [f"since 7 April 2025 the roof gives about {words} what it did"]
    # The last model has seen days on both sides of the step.
    assert days["fitted_on"].iloc[-1].date() > day(EVENT + 3)
    assert days["ai_kwh"].iloc[-1] == approx(factor * steady["ai_kwh"].iloc[-1], rel=0.05)
    assert days["energy_kwh"][-9:].between(days["lower_kwh"][-9:], days["upper_kwh"][-9:]).all()


def test_a_repair_is_followed_after_one_day(tmp_path):
    roof = ChangingRoof().times(0.5, first=16, days=18)
    days = roof.compute(tmp_path)
    assert_follows(days, roof.daily_kwh(), 19, 34)
    assert_follows(days, roof.daily_kwh(), 35)
    assert set(days["level"][35:]) == {1}
    told = "from 26 March 2025 to 12 April 2025 the roof gave about half of what it did"
    assert sentences(days) == [told]


def test_an_extension_is_followed_when_the_new_size_is_stated_for_all_days(tmp_path):
    roof = ChangingRoof().times(2)
    roof.settings = site_toml(kwp=10)
    roof.weather.loc[roof.during(DAYS - 1), ["ghi", "temp_air"]] = np.nan
    days = roof.compute(tmp_path)
    assert_follows(days, roof.daily_kwh(), EVENT + 2, DAYS - 1)
    # Without weather the band is climatology's, which is that of the new roof too.
    assert days["p10_kwh"].iloc[-1] > 0.45 * roof.daily_kwh()[-1]


def test_dated_arrays_count_from_their_first_day_through_their_last(tmp_path, steady):
    roof = ChangingRoof().times(1.6, days=7)
    roof.settings += (
        "[[sites.roof.arrays]]\nkwp = 3\ntilt = 35\nazimuth = 180\n"
        f"since = {day(EVENT)}\nuntil = {day(EVENT + 6)}\n"
    )
    days = roof.compute(tmp_path)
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
    results = results_of(roof)
    assert sentences(results) == [
        "from 7 April 2025 to 12 April 2025 the roof gave next to nothing"
    ]
    assert results["actual_kwh"][EVENT : EVENT + 6].tolist() == [0] * 6

    with roof.database.writing() as session:
        session.execute("UPDATE issued_forecasts SET issued_at = date - INTERVAL 5 HOUR")
    scores.update_scores(roof.home.config, roof.database)
    assert len(scores.day_ahead_scores(roof.home.config, roof.database)) == DAYS
    assert roof_warnings(roof, EVENT + 7) == []
    assert "roof: the last logged day gave next to nothing" in roof_warnings(roof, EVENT + 6)[0]


def test_snow_lowers_the_forecast_from_its_fall_until_the_log_recovers(tmp_path):
    roof = snowy(frost_days=DAYS).times(0.02, days=4)
    days = roof.run(tmp_path)
    assert flagged(days, "snow") == list(range(EVENT, EVENT + 5))
    covered = days[EVENT : EVENT + 5]
    assert (covered["forecast_kwh"] < 0.1 * covered["free_kwh"]).all()
    assert_follows(days, roof.daily_kwh(), EVENT - 1, EVENT)
    # The ground stays white.
    assert_follows(days, roof.daily_kwh(), EVENT + 5)
    assert (days["p10_kwh"] > 0.6 * days["forecast_kwh"])[EVENT + 5 :].all()
    assert sentences(results_of(roof)) == [
        "from 7 April 2025 to 10 April 2025 the roof gave little, under snow"
    ]


def test_a_thaw_clears_the_roof_before_the_log_shows_it(tmp_path):
    roof = snowy(frost_days=3).times(0.02, days=3)
    shares = roof.compute(tmp_path, EVENT + 3).eval("forecast_kwh / free_kwh")
    assert shares[EVENT + 2] < 0.1 < 0.8 < shares[EVENT + 3]


def test_snow_that_the_weather_missed_is_not_trained_on(tmp_path, steady):
    roof = ChangingRoof().times(0.03, first=22, days=9)
    days = roof.compute(tmp_path)
    assert days["is_usable"].all()
    assert_follows(days, roof.daily_kwh(), 32)
    assert days["ai_kwh"][32:].sum() == approx(steady["ai_kwh"][32:].sum(), rel=0.05)


def test_a_curtailed_roof_is_forecast_as_it_could_give_and_is_named_without_the_key(tmp_path):
    roof = ChangingRoof()
    available_kwh = roof.daily_kwh()
    # The battery is full by one o'clock, and then only the house is fed.
    roof.kw = np.where(roof.hour >= 13, np.minimum(roof.kw, 0.4 + roof.hour % 2 / 10), roof.kw)
    unstated = roof.compute(tmp_path / "unstated")
    assert "Set `curtailed = true`" in problems.curtailed(unstated, make_site()).message
    assert (unstated["forecast_kwh"] < 0.85 * available_kwh)[EVENT:].all()

    days = roof.with_site_key("curtailed = true").compute(tmp_path / "stated")
    assert_follows(days, available_kwh, EVENT)
    assert days["is_usable"].all()
    assert days["energy_kwh"].tolist() == approx(roof.daily_kwh())
    assert problems.curtailed(days, make_site()) is None

    home, database = roof.write(tmp_path / "stated"), Database(None)
    run(home, day(1), database)
    results = read_results(home.config, database, Days(day(1), day(1)))
    assert results["reason"].item() == "held_back"
    assert results["actual_kwh"].isna().item()


def test_haze_on_a_clear_day_lowers_the_next_clear_day_alone(tmp_path, steady):
    hazy = ChangingRoof().times(0.85, days=1).compute(tmp_path, EVENT + 3)
    kept_share = hazy["forecast_kwh"] / steady["forecast_kwh"]
    assert kept_share[EVENT] == 1
    assert 0.93 < kept_share[EVENT + 1] < 0.96 < 0.975 < kept_share[EVENT + 3]


def test_a_new_provider_s_bias_is_no_change_point(tmp_path):
    roof = ChangingRoof()
    rows = "".join(f"{day(x)},{2 * roof.daily_kwh()[x]}\n" for x in range(16, DAYS))
    home = roof.write(tmp_path)
    write_file(home, "forecasts", f"date,y_ai\n{rows}")
    levels = Frames(home, up_to="roof_levels")["roof_levels"]["level"]
    assert set(levels) == {1}


def test_a_new_roof_that_is_overstated_is_corrected_once(overstated, steady):
    assert overstated["source"][[10, 24]].tolist() == ["physics", "model"]
    assert_follows(overstated, steady["forecast_kwh"], 6)


@pytest.mark.parametrize("key", ["inverter_kw = 2.5", ""], ids=["stated", "seen"])
def test_no_hour_exceeds_the_inverter_and_the_hours_add_up(tmp_path, key):
    roof = ChangingRoof().with_site_key(key)
    roof.kw = np.minimum(roof.kw, 2.5)
    days = roof.compute(tmp_path)
    hours = roof.hours[roof.during(0 if key else 10)]
    # A limit that is only seen allows for the sun, which is higher each day.
    highest_kwh = hours[["forecast_kwh", "p90_kwh"]].max(axis=None)
    assert highest_kwh == approx(2.5, rel=0.03 if not key else 1e-9)
    day_sums_kwh = roof.hours.groupby("date")["forecast_kwh"].sum()
    assert day_sums_kwh.tolist() == approx(days["forecast_kwh"].tolist())
    assert problems.above_inverter(days, make_site()) is None


def test_a_log_of_the_dc_side_lifts_the_inverter_s_limit_with_a_warning(tmp_path):
    roof = ChangingRoof().with_site_key("inverter_kw = 1.5")
    days = roof.compute(tmp_path)
    assert_follows(days, roof.daily_kwh(), EVENT)
    problem = problems.above_inverter(days, make_site())
    assert "exceeds `inverter_kw` on 42 of the days" in problem.message


def test_no_quantile_exceeds_the_learned_roof_s_best_day(tmp_path, overstated):
    for days in (stated_as(2.5, tmp_path), overstated):
        clear_days = days.query("index >= 16 and index % 3 != 0")
        assert (clear_days["upper_kwh"] / clear_days["energy_kwh"]).between(1, 1.2).all()


def test_without_any_history_the_band_ends_near_the_clear_sky(tmp_path):
    tables = Frames(write_settings(tmp_path, 1))
    clear_sky_kwh = tables["solar_days"]["clear_sky_kwh"].item()
    assert tables["forecast_uncertainty"]["upper_kwh"].item() == approx(1.1 * clear_sky_kwh)


@pytest.mark.parametrize(("columns", "level"), [(["y_actual"], 2), (["y_actual", "y_ai"], 1)])
def test_a_change_is_measured_against_an_external_forecast(tmp_path, columns, level):
    rows = five_columns(70).set_index("date")[["y_ai", "y_gti", "y_actual"]] / 3
    rows.loc[day(55) :, columns] *= 2
    home = write_settings(tmp_path, 70)
    write_file(home, "forecasts", rows.reset_index())
    tables = Frames(home, up_to="ai_forecasts")
    assert tables["roof_levels"]["level"].iloc[-1] == approx(level, rel=0.1)
    assert tables["ai_forecasts"]["ai_kwh"].tolist() == approx(rows["y_ai"].tolist())


def test_day_by_day_runs_equal_a_range_through_a_fault_snow_and_a_repair(tmp_path):
    roof = snowy(frost_days=3).times(0.02, days=2).times(0.5, first=23, days=11)
    home = roof.write(tmp_path)
    in_one_range = Frames(home)
    assert in_one_range["roof_levels"]["level"][[22, 30, 36]].tolist() == approx([1, 0.5, 1], 0.1)
    one_by_one = Frames(home, day(24))
    for before, last in pairwise((24, 25, 28, 29, 34, DAYS - 1)):
        one_by_one.compute(Days(day(before + 1), day(last)))
    # The second real run reads a change point and the snow back from the database.
    database = Database(None)
    run(home, day(29), database)
    run(home, database=database)

    for name, stored in stage_tables(database).items():
        for rows in (one_by_one[name], stored):
            for column in stored.columns.drop("site"):
                assert cells(rows[column]) == cells(in_one_range[name][column]), (name, column)


def cells(column):
    """As plain values, since the database has its own types for lists and for what is missing."""
    values = column.astype(object).where(column.notna(), None)
    return [list(x) if isinstance(x, np.ndarray | tuple) else x for x in values]


def test_the_published_method_knows_no_change_point_in_the_preset_or_in_the_backtest(tmp_path):
    roof = ChangingRoof().times(0.5)
    ours = backtest(roof.write(tmp_path / "ours"))
    roof.settings += "[fusion]\npreset = 'paper'\n"
    paper = roof.compute(tmp_path / "paper")
    assert flagged(paper, "roof_changed") == []
    assert paper["forecast_kwh"][EVENT + 3] > 1.7 * paper["energy_kwh"][EVENT + 3]
    assert ours["paper_forecast_kwh"].tolist() == paper["forecast_kwh"].tolist()


def test_a_check_and_the_report_s_chart_tell_of_a_change(halved):
    roof = halved
    told = "ince 7 April 2025 the roof gives about half of what it did"
    assert roof_warnings(roof, DAYS - 1) == [f"roof: s{told}"]
    page = render_report(roof.home, roof.database).page
    assert f'<li class="lasting">S{told}.</li>' in page
    assert next(iter(chart_with("Changed output", page)["Changed output"])) == "2025-04-07"


@pytest.mark.parametrize(("factor", "is_flagged"), [(1.25, False), (1.6, True)])
def test_a_forecast_above_the_best_day_is_cut_and_flagged_if_far_above(
    tmp_path, factor, is_flagged
):
    roof = ChangingRoof()
    home = roof.write(tmp_path)
    clear_day_kwh = roof.daily_kwh()[10]
    write_file(home, "forecasts", f"date,y_ai\n{day(10)},{(factor - 0.3) / 0.7 * clear_day_kwh}\n")
    last = Frames(home, day(10), up_to="forecasts")["forecasts"].iloc[-1]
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
