import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.evaluation.metrics import groups, scored_days, scores, source_scores


def results(solcast_days):
    """Thirty days of 10 kWh. Fusion is off by 1 on the first twenty, and by 2 after them."""
    days = pd.DataFrame({"actual_kwh": np.full(30, 10.0), "ai_kwh": 0.0, "gti_kwh": 0.0})
    days["forecast_kwh"] = np.where(days.index < 20, 11, 12)
    days["source icon"] = 15.0
    days["source Solcast"] = np.where(days.index >= 30 - solcast_days, 7, np.nan)
    days["source of another site"] = np.nan
    return days


def test_all_sources_are_scored_on_the_days_that_they_share():
    table = source_scores(results(solcast_days=20))
    assert table["days"].to_dict() == {"icon": 20, "Solcast": 20, "Fusion": 20}
    assert table["error_percent"].tolist() == approx([50, 30, 15])
    assert "ours_percent" not in table
    # Solcast's first day has no earlier one to be scaled by.
    assert table["scaled_percent"][:2].tolist() == approx([0, 30 / 20])


def test_a_new_source_does_not_take_the_days_of_the_others():
    table = source_scores(results(solcast_days=3))
    assert table["days"].tolist() == [29, 3, 29]
    assert table["ours_percent"][:2].tolist() == approx([390 / 29, 20])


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
