import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.evaluation.metrics import groups, scored_days, scores


def test_skill_is_the_share_of_persistence_s_error_that_a_method_removes():
    actual_kwh = pd.Series([10.0, 14, 10, 14])
    days = {"actual_kwh": actual_kwh, "forecast_kwh": actual_kwh + 1, "gti_kwh": actual_kwh - 6}
    skill = scores(scored_days(pd.DataFrame(days | {"ai_kwh": 0.0})), 0.95)["skill_percent"]
    assert skill[["Fusion", "Yesterday again", "GTI (physics)"]].tolist() == approx([75, 0, -50])


@pytest.mark.parametrize(
    ("latitude", "january", "march"), [(51, "winter", "spring"), (-34, "summer", "autumn")]
)
def test_days_are_grouped_by_their_hemisphere_s_season_and_the_forecast_sky(
    latitude, january, march
):
    dates = pd.to_datetime(["2024-12-01", "2025-02-28", "2025-03-01"])
    days = pd.DataFrame({"date": dates, "gti_kwh": [4, 8, 9], "clear_sky_kwh": 10})
    found = {name: group.index.tolist() for name, group in groups(days, latitude).items()}
    assert found == {january: [0, 1], march: [2], "overcast": [0], "mixed": [1], "clear": [2]}
