"""The checks on tomorrow's inputs, on rows that are written by hand."""

import pandas as pd
import pytest
import time_machine

from fusion_pipeline.evaluation.checks import checks_of, run_checks
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import AI_FORECASTS, FORECASTS, GTI_FORECASTS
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
