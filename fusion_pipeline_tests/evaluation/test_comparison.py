import numpy as np
import pandas as pd
from pytest import approx

from fusion_pipeline.evaluation.comparison import source_scores


def results(solcast_days):
    """Thirty days of 10 kWh. Fusion is off by 1 on the first twenty, and by 2 after them."""
    days = pd.DataFrame({"actual_kwh": np.full(30, 10.0), "ai_kwh": 0.0, "gti_kwh": 0.0})
    days["forecast_kwh"] = np.where(days.index < 20, 11, 12)
    days["source icon"] = 15.0
    days["source Solcast"] = np.where(days.index >= 30 - solcast_days, 7, np.nan)
    days["source of another site"] = np.nan
    return days


def test_all_sources_are_scored_on_the_days_that_they_share():
    scores = source_scores(results(solcast_days=20))
    assert scores["days"].to_dict() == {"icon": 20, "Solcast": 20, "Fusion": 20}
    assert scores["error_percent"].tolist() == approx([50, 30, 15])
    assert "ours_percent" not in scores
    # Solcast's first day has no earlier one to be scaled by.
    assert scores["scaled_percent"][:2].tolist() == approx([0, 30 / 20])


def test_a_new_source_does_not_take_the_days_of_the_others():
    scores = source_scores(results(solcast_days=3))
    assert scores["days"].tolist() == [29, 3, 29]
    assert scores["ours_percent"][:2].tolist() == approx([390 / 29, 20])
