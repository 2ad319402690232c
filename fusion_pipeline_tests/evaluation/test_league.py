import numpy as np
import pandas as pd
from pytest import approx

from fusion_pipeline.evaluation.league import league_table
from fusion_pipeline.publish.wording import difference_in_words


def results(solcast_days):
    """Thirty days of 10 kWh. Fusion is off by 1 on the first twenty, and by 2 after them."""
    days = pd.DataFrame({"actual_kwh": np.full(30, 10.0), "ai_kwh": 0.0, "gti_kwh": 0.0})
    days["is_over"] = True
    days["forecast_kwh"] = np.where(days.index < 20, 11, 12)
    days["source icon"] = 15.0
    days["source Solcast"] = np.where(days.index >= 30 - solcast_days, 7, np.nan)
    days["source of another site"] = np.nan
    return days


def test_all_are_scored_on_the_days_that_they_share_and_the_best_comes_first():
    table = league_table(results(solcast_days=20))
    assert list(table["days"].items()) == [("Fusion", 20), ("Solcast", 20), ("icon", 20)]
    assert table["error_percent"].tolist() == approx([15, 30, 50])
    assert table["behind_points"][1:].tolist() == approx([15, 35])
    # Solcast's first day has no earlier one to be scaled by.
    assert table["scaled_percent"][1:].tolist() == approx([30 / 20, 0])


def test_a_newcomer_does_not_take_the_days_of_the_others_and_is_set_against_fusion_on_its_own():
    table = league_table(results(solcast_days=3))
    assert table["days"].to_dict() == {"Fusion": 29, "Solcast": 3, "icon": 29}
    assert table["behind_points"][1:].tolist() == approx([30 - 20, 50 - 390 / 29])
    assert difference_in_words(table.loc["Solcast"]) == "too few days to tell: worse by 10.0"


def test_one_that_has_stopped_does_not_hold_the_others_to_its_old_days():
    days = results(solcast_days=0)
    days["source Solcast"] = np.where(days.index < 16, 7, np.nan)
    assert league_table(days)["days"].to_dict() == {"Fusion": 29, "Solcast": 15, "icon": 29}


def test_between_equal_forecasters_about_one_difference_in_twenty_is_called_sure():
    random = np.random.default_rng(0)
    ours_kwh, *others_kwh = 10 + random.laplace(size=(41, 300))
    days = pd.DataFrame({"actual_kwh": 10.0, "forecast_kwh": ours_kwh, "is_over": True})
    sure = []
    for other_kwh in others_kwh:
        pair = days.assign(ai_kwh=0, gti_kwh=0, forecast_kwh=random.permutation(ours_kwh))
        row = league_table(pair.assign(**{"source other": other_kwh})).loc["other"]
        sure.append(difference_in_words(row).startswith("surely"))
        # Two absolute errors of a standard deviation of 10 points each, on 240 scored days.
        assert row["margin_points"] == approx(1.96 * (200 / 240) ** 0.5, rel=0.35)
    assert sum(sure) <= 5


def test_a_difference_is_sure_if_it_is_larger_than_its_margin():
    def words(behind_points):
        return difference_in_words({"behind_points": behind_points, "margin_points": 0.6})

    assert words(0.7) == "surely worse by 0.7 ± 0.6"
    assert words(-0.5) == "perhaps better by 0.5 ± 0.6"
    assert words(np.nan) == ""
