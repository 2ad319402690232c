import pandas as pd

from fusion_pipeline.job import read_inbox
from fusion_pipeline.pipeline.nowcast import digest_of_inputs, read_inputs
from fusion_pipeline.research.nowcast_inputs import hourly_batches, lag_features
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import FETCHED_WEATHER
from fusion_pipeline_tests.forecast.synthetic import quarter_hours
from fusion_pipeline_tests.homes import local, make_site


def test_fetched_weather_counts_only_once_it_was_issued(short_home):
    site = make_site()
    database = Database(None)
    read_inbox(short_home, database)
    until = pd.Timestamp(local(5, "00:00"))

    def after_an_issue(issued_at):
        row = dict.fromkeys(FETCHED_WEATHER.column_names) | {
            "place": site.place,
            "model": "",
            "issued_at": issued_at,
            "period_start": local(4, "12:00"),
            "period_end": local(4, "13:00"),
        }
        with database.writing() as session:
            session.insert(FETCHED_WEATHER, pd.DataFrame([row]))
            inputs = read_inputs(session, "roof", site, until, days_before=3)
            digest = digest_of_inputs(session, "roof", site, until, days_before=3)
        return len(inputs.fetched_weather), digest

    first = after_an_issue(local(3, "12:00"))
    assert after_an_issue(local(5, "00:01")) == first
    rows, digest = after_an_issue(local(3, "18:00"))
    assert rows == 2
    assert digest != first[1]


def test_an_hour_is_offered_whole_once_its_last_row_has_its_targets():
    steps = quarter_hours(1, 0.5)
    X, Y = lag_features(steps, count=2)

    def batch_sizes(until):
        past = steps[:until]
        since = pd.Timestamp("2025-03-01 08:00Z")
        batches = hourly_batches(past, X[:until], Y[:until], since)
        return [len(rows) for rows, _ in batches]

    assert batch_sizes("2025-03-01 10:15") == [4]
    assert batch_sizes("2025-03-01 10:30") == [4, 4]
