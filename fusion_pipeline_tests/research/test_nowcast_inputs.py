import pandas as pd

from fusion_pipeline.research.nowcast_inputs import hourly_batches, lag_features, step_grid
from fusion_pipeline_tests.forecast.synthetic import quarter_hours
from fusion_pipeline_tests.homes import make_site


def test_an_hour_becomes_a_batch_once_its_last_row_has_its_targets():
    steps = quarter_hours(1, 0.5)
    X, Y = lag_features(steps, count=2)

    def batch_sizes(until):
        past = steps[:until]
        since = pd.Timestamp("2025-03-01 08:00Z")
        batches = hourly_batches(past, X[:until], Y[:until], since)
        return [len(rows) for rows, _ in batches]

    assert batch_sizes("2025-03-01 10:15") == [4]
    assert batch_sizes("2025-03-01 10:30") == [4, 4]


def test_solar_noon_comes_earlier_in_the_east():
    first = pd.Timestamp("2025-03-01 05:30Z")
    hour = pd.Timedelta("1h")
    steps = step_grid(make_site(longitude=90), first, first + hour, hour)
    assert steps["solar_hour"].tolist() == [12]
