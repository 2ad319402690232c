"""The checks on tomorrow's inputs, on rows that are written by hand."""

import pandas as pd
import pytest
import time_machine

from fusion_pipeline.evaluation.checks import checks_of, run_checks
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    DAILY_PRODUCTION,
    FORECASTS,
    GTI_FORECASTS,
    RAW_INVERTER_LOGS,
    SOLAR_HOURS,
)
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, local, write_settings

TODAY = 3
DATES = pd.date_range(day(0), day(TODAY + 2))


def found(tmp_path, check, columns_by_table):
    """The problems of a check, as a run that has computed only the first day sees them."""
    config = write_settings(tmp_path, None).config.model_copy(update={"horizon_days": 2})
    with Database(None).writing() as session, time_machine.travel(local(TODAY, "12:00")):
        for table, columns in columns_by_table.items():
            rows = pd.DataFrame({"site": "roof", "date": DATES} | columns)
            session.insert(table.only(*columns), rows)
        checks = [x for table in columns_by_table for x in checks_of(table.name) if x.name == check]
        problems = run_checks(checks, session, config, {"roof": Days(day(0), day(0))})
    return [(problem.code, problem.since) for problem in problems[check]]


@pytest.mark.parametrize(
    ("without_weather", "ai_source", "since"),
    [
        ([2, 3, 4], "gti", 2),
        ([4], "gti", TODAY),
        ([2, 3, 4], "ready_made", None),
        ([2, 3, 5], "gti", None),
    ],
)
def test_weather_is_missing_if_tomorrow_is_a_guess(tmp_path, without_weather, ai_source, since):
    sources = ["clear_sky_proxy" if x in without_weather else "weather" for x in range(len(DATES))]
    tables = {
        FORECASTS: {"flags": ""},
        GTI_FORECASTS: {"source": sources},
        AI_FORECASTS: {"source": ai_source},
    }
    expected = [] if since is None else [("weather_missing", day(since))]
    assert found(tmp_path, "has_weather", tables) == expected


@pytest.mark.parametrize(("failed", "since"), [([0, 2, 3, 4], 2), ([0, 1, 2, 3], None)])
def test_the_model_is_failing_if_tomorrow_s_fit_has_failed(tmp_path, failed, since):
    errors = ["MemoryError()" if x in failed else None for x in range(len(DATES))]
    expected = [] if since is None else [("model_failing", day(since))]
    assert found(tmp_path, "model_is_fitted", {AI_FORECASTS: {"fit_error": errors}}) == expected


def test_files_that_disagree_are_named_with_their_days_but_not_those_that_add_up(tmp_path):
    config = write_settings(tmp_path, 6).config
    days = Days(day(0), day(5))
    hours = days.hours(config.timezone).assign(site="roof")
    logs = [
        ("a.csv", "", "east", [0, 1]),
        ("b.csv", "", "east", [0, 1, 2, 4]),
        ("west.csv", "", "west", [0, 1, 2]),
        ("agrees.csv", "", "east", [2]),
        ("/home-assistant", "/home-assistant", "sensor.pv", [4]),
    ]
    with Database(None).writing() as session:
        session.insert(SOLAR_HOURS.only("period_start", "period_end"), hours)
        production = {"site": "roof", "date": DATES, "disagreement": [0.5, 0.5, 0.05, 0, 0.2, 0]}
        session.insert(DAILY_PRODUCTION.only("disagreement"), pd.DataFrame(production))
        for file, naming, inverter, numbers in logs:
            rows = hours[hours["date"].isin(DATES[numbers])]
            rows = rows.assign(file=file, naming=naming, inverter=inverter)
            session.insert(RAW_INVERTER_LOGS, rows.assign(energy_kwh=1.0, is_counted=False))
        checks = [check for check in checks_of("daily_production") if check.name == "files_agree"]
        [problem] = run_checks(checks, session, config, {"roof": days})["files_agree"]
    assert "3 of the days (10 March 2025 to 11 March 2025, 14 March 2025)" in problem.message
    assert "They are Home Assistant, a.csv, b.csv." in problem.message
