from datetime import timedelta

import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.evaluation import scores as forecast_scores
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import FORECAST_SCORES
from fusion_pipeline_tests.homes import (
    BRUSSELS,
    day,
    five_columns,
    query,
    run,
    site_toml,
    write_file,
    write_settings,
)


def test_only_what_was_issued_before_its_day_is_tracked_and_slips_are_warned_of(tmp_path):
    home, rows = write_settings(tmp_path, 100), five_columns(100)
    write_file(home, "forecasts", rows)
    run(home)
    database = Database(home.database_path)

    def warned_of():
        forecast_scores.update_scores(home.config, database)
        return [
            name for name, sites in forecast_scores.warnings(home.config, database).items() if sites
        ]

    assert (warned_of(), len(query(home, "FROM forecast_scores"))) == ([], 0)
    query(home, "UPDATE issued_forecasts SET issued_at = date - INTERVAL 5 HOUR")
    assert (warned_of(), len(query(home, "FROM forecast_scores WHERE lead_days = 1"))) == ([], 100)

    write_file(home, "forecasts", rows.assign(y_actual=rows["y_actual"].mask(rows.index > 89, 2)))
    run(home)
    assert warned_of() == ["error_is_steady", "band_holds", "roof_is_producing"]
    scored = query(home, "FROM forecast_scores ORDER BY date")
    assert scored["forecast_kwh"].iloc[-1] == approx(rows["y_actual"].iloc[-1], rel=0.1)
    assert (scored["issued_at"] < pd.Timestamp(day(100), tz="UTC")).all()


@pytest.mark.parametrize("timezone", ["Europe/Brussels", "America/Los_Angeles"])
def test_a_day_is_scored_by_the_last_forecast_from_before_its_local_midnight(tmp_path, timezone):
    home = write_settings(tmp_path, 1, site_toml(place=BRUSSELS | {"timezone": timezone}))
    database = Database(None)
    midnight = pd.Timestamp(day(0), tz=timezone)
    kwh_by_hours_after_midnight = {-30: 1, -6: 2, -0.5: 3, 0: 4, 0.5: 5, 12: 6, 30: 7}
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

    forecast_scores.update_scores(home.config, database)
    with database.reading() as session:
        scores = session.read_all(FORECAST_SCORES).sort_values("lead_days")
    assert scores[["lead_days", "forecast_kwh"]].to_numpy().tolist() == [[1, 3], [2, 1]]
    assert forecast_scores.day_ahead_scores(home.config, database)["forecast_kwh"].tolist() == [3]


def test_a_forecast_that_stayed_unchanged_is_scored_for_each_lead_that_it_was_in_force(tmp_path):
    home = write_settings(tmp_path, 1)
    write_file(home, "forecasts", five_columns(1))
    run(home)
    query(home, "UPDATE issued_forecasts SET issued_at = date - INTERVAL 60 HOUR")
    forecast_scores.update_scores(home.config, Database(home.database_path))
    scores = query(home, "FROM forecast_scores ORDER BY lead_days")
    assert scores["lead_days"].tolist() == [1, 2, 3]
    assert scores["forecast_kwh"].nunique() == 1
