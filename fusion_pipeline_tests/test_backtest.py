import pandas as pd

from fusion_pipeline.backtest import StoredRows, known_rows
from fusion_pipeline.pipeline.engine.stage import through_the_day
from fusion_pipeline.store.schema import FETCHED_FORECASTS, RAW_FORECASTS, RAW_WEATHER
from fusion_pipeline.util.days import HOUR, Days
from fusion_pipeline_tests.homes import day, local, make_site

WEEK = Days(day(1), day(7))
NOONS = pd.Series([local(number, "12:00") for number in range(4)])
ROWS = pd.DataFrame({"date": Days(day(0), day(3)).index, "y_ai": range(4), "value": range(4)})


def known(table, rows):
    site = make_site()
    return known_rows(StoredRows(rows, site), table, through_the_day(1), WEEK, site)


def test_what_has_no_issue_time_is_known_a_day_ahead_and_no_sooner():
    assert known(RAW_FORECASTS, ROWS)["y_ai"].tolist() == [0, 1]
    weather = ROWS[["value"]].assign(period_start=NOONS, period_end=NOONS + HOUR)
    weather["issued_at"] = pd.Series(pd.NaT, weather.index, NOONS.dtype)
    assert known(RAW_WEATHER, weather)["value"].tolist() == [0, 1]


def test_a_fetch_is_known_if_it_was_made_before_the_week():
    issued_at = [local(0, "23:59"), local(1, "00:00")] * 2
    assert known(FETCHED_FORECASTS, ROWS.assign(issued_at=issued_at))["y_ai"].tolist() == [0, 2]
