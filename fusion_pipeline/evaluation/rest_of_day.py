"""Scores of forecasts for the rest of a day."""

import pandas as pd

from fusion_pipeline.evaluation.comparison import scored_days
from fusion_pipeline.evaluation.metrics import coverage_percent, point_scores

LIVE = "Live"
DAY_AHEAD = "Day-ahead curve"


def scored_rests(results: pd.DataFrame) -> pd.DataFrame:
    """Those of one site's `scored_days` on which the log resolves the rest."""
    return scored_days(results).dropna(subset="remaining_actual_kwh")


def rest_scores(days: pd.DataFrame) -> pd.DataFrame:
    """The `point_scores` of LIVE and DAY_AHEAD, and how often the live P10 to P90 held."""
    actual_kwh = days["remaining_actual_kwh"].to_numpy()
    of_live = point_scores(actual_kwh, days["remaining_kwh"].to_numpy())
    of_day_ahead = point_scores(actual_kwh, days["remaining_day_ahead_kwh"].to_numpy())
    banded = days.dropna(subset="remaining_p10_kwh")
    if len(banded):
        of_live["p10_p90_percent"] = coverage_percent(
            banded["remaining_actual_kwh"].to_numpy(),
            banded["remaining_p10_kwh"].to_numpy(),
            banded["remaining_p90_kwh"].to_numpy(),
        )
    return pd.DataFrame.from_dict({LIVE: of_live, DAY_AHEAD: of_day_ahead}, orient="index")
