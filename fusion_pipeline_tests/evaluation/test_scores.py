"""Each warning on both sides of its threshold, by hand; and which issued forecasts are scored."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.evaluation import scores
from fusion_pipeline.evaluation.checks import checks_of, run_checks
from fusion_pipeline.evaluation.scores import day_ahead_scores, update_scores
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import FORECAST_SCORES
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import (
    BRUSSELS,
    day,
    five_columns,
    make_site,
    run,
    site_toml,
    write_file,
    write_settings,
)


def days_with_errors(errors_kwh, actual_kwh=10.0):
    return pd.DataFrame({"actual_kwh": actual_kwh, "forecast_kwh": np.add(actual_kwh, errors_kwh)})


def days_with_misses(misses, hits, confidence=0.95):
    """The misses come first, and lie below and above the band in turn."""
    actual_kwh = [*np.resize([7.0, 13.0], misses), *np.full(hits, 10.0)]
    return pd.DataFrame(
        {"actual_kwh": actual_kwh, "lower_kwh": 8.0, "upper_kwh": 12.0, "confidence": confidence}
    )


def error_drift(days):
    problem = scores.error_drift(days, make_site())
    return problem and problem.message


def undercoverage(days):
    problem = scores.undercoverage(days, make_site())
    return problem and problem.message


def test_the_error_has_drifted_at_over_two_and_a_half_times_its_past():
    assert error_drift(days_with_errors([1] * 30 + [-2.4] * 21)) is None
    warning = error_drift(days_with_errors([1] * 30 + [-2.6] * 21))
    assert warning == "the daily error rose from 10 % to 26 % over the last 21 days"


def test_the_past_error_needs_a_month_and_forgets_after_three():
    assert error_drift(days_with_errors([1] * 29 + [9] * 21)) is None
    assert "from 10 % to 30 %" in error_drift(days_with_errors([50] + [1] * 90 + [3] * 21))


def test_days_without_production_give_no_warning():
    assert error_drift(days_with_errors([1] * 30 + [9] * 21, actual_kwh=0.0)) is None


@pytest.mark.parametrize(
    ("day_count", "confidence", "too_many"),
    [
        (42, 0.95, 7),  # Six or more misses have a chance of 1.7 %, and seven of 0.45 %.
        (2, 0.95, 2),  # One or more has 9.75 %, and two have 0.25 %.
        (8, 0.5, 8),  # Seven or more have 9 / 256, and eight 1 / 256.
    ],
)
def test_the_band_is_too_narrow_at_a_chance_under_one_in_200(day_count, confidence, too_many):
    hits = day_count - too_many
    assert undercoverage(days_with_misses(too_many - 1, hits + 1, confidence)) is None
    warning = undercoverage(days_with_misses(too_many, hits, confidence))
    assert warning == f"the band missed {too_many} of the last {day_count} days"


def test_old_misses_and_days_without_a_band_do_not_count():
    assert undercoverage(days_with_misses(20, 36)) is None
    assert undercoverage(days_with_misses(20, 0).assign(lower_kwh=np.nan)) is None


def scored_anew(home, database):
    update_scores(home.config, database)
    with database.reading() as session:
        return session.read_all(FORECAST_SCORES).sort_values(["date", "lead_days"])


def test_only_what_was_issued_before_its_day_is_scored_and_warned_of(tmp_path):
    home, rows = write_settings(tmp_path, 100), five_columns(100)
    write_file(home, "forecasts", rows)
    database = Database(None)
    run(home, database=database)

    def warned_of():
        with database.reading() as session:
            computed = {"roof": Days(day(0), day(99))}
            found = run_checks(checks_of("forecast_scores"), session, home.config, computed)
        return [name for name, problems in found.items() if problems]

    assert (len(scored_anew(home, database)), warned_of()) == (0, [])
    with database.writing() as session:
        session.execute("UPDATE issued_forecasts SET issued_at = date - INTERVAL 5 HOUR")
    scored = scored_anew(home, database)
    assert ((scored["lead_days"] == 1).sum(), warned_of()) == (100, [])

    # A corrected log changes the stored forecasts, and those are issued after their days.
    write_file(home, "forecasts", rows.assign(y_actual=rows["y_actual"].mask(rows.index > 89, 2)))
    run(home, database=database)
    scored = scored_anew(home, database)
    assert warned_of() == ["error_is_steady", "band_holds", "roof_is_producing"]
    assert scored["forecast_kwh"].iloc[-1] == approx(rows["y_actual"].iloc[-1], rel=0.1)
    assert (scored["issued_at"] < pd.Timestamp(day(100), tz="UTC")).all()


def with_issues(timezone, kwh_by_hours_after_midnight):
    """A database with one logged day, and forecasts for it that were issued at these hours."""
    database = Database(None)
    midnight = pd.Timestamp(day(0), tz=timezone)
    with database.writing() as session:
        session.execute(
            "INSERT INTO daily_production (site, date, energy_kwh, is_usable) "
            "VALUES ('roof', ?, 9, true)",
            [day(0)],
        )
        for hours, kwh in kwh_by_hours_after_midnight.items():
            session.execute(
                "INSERT INTO issued_forecasts (site, date, issued_at, forecast_kwh, lead_days) "
                "VALUES ('roof', ?, ?, ?, 1)",
                [day(0), midnight + timedelta(hours=hours), kwh],
            )
    return database


@pytest.mark.parametrize("timezone", ["Europe/Brussels", "America/Los_Angeles"])
def test_a_day_is_scored_by_the_last_forecast_from_before_its_local_midnight(tmp_path, timezone):
    home = write_settings(tmp_path, 1, site_toml(place=BRUSSELS | {"timezone": timezone}))
    database = with_issues(timezone, {-30: 1, -6: 2, -0.5: 3, 0: 4, 0.5: 5, 12: 6, 30: 7})
    scored = scored_anew(home, database)
    assert scored[["lead_days", "forecast_kwh"]].to_numpy().tolist() == [[1, 3], [2, 1]]
    assert day_ahead_scores(home.config, database)["forecast_kwh"].tolist() == [3]


def test_a_forecast_that_stayed_unchanged_is_scored_for_each_lead_that_it_was_in_force(tmp_path):
    scored = scored_anew(write_settings(tmp_path, 1), with_issues("Europe/Brussels", {-60: 8}))
    assert scored[["lead_days", "forecast_kwh"]].to_numpy().tolist() == [[1, 8], [2, 8], [3, 8]]
