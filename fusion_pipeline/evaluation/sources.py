"""Each weather model and each service alone, scored beside Fusion on one site."""

import pandas as pd

from fusion_pipeline.evaluation.comparison import OURS, scored_days
from fusion_pipeline.evaluation.metrics import point_scores

# A site's results have each source's kWh in a column of this prefix and its name.
SOURCE_PREFIX = "source "
# Both are by judgement. With fewer days in common, each source is scored on the days that it has.
MIN_COMMON_DAYS = 14
# A source is scaled by the production over its forecast, on so many days before.
SCALING_DAYS = 30


def source_scores(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each source and one for Fusion; empty if no source has a scored day.

    The columns are `days`, and the daily errors on those of the source as it is and scaled to the
    roof. Where the sources have different days, `ours_percent` is Fusion's on each one's.
    """
    days = scored_days(results)
    columns = [name for name in days if name.startswith(SOURCE_PREFIX) and days[name].notna().any()]
    if not columns:
        return pd.DataFrame()
    common_days = days.dropna(subset=columns)
    if len(common_days) >= MIN_COMMON_DAYS:
        days = common_days

    rows = {}
    for column in columns:
        own_days = days.dropna(subset=column)
        rows[column.removeprefix(SOURCE_PREFIX)] = {
            "days": len(own_days),
            "error_percent": _error_percent(own_days, own_days[column]),
            "scaled_percent": _error_percent(own_days, _scaled_kwh(results, column)),
            "ours_percent": _error_percent(own_days, own_days["forecast_kwh"]),
        }
    rows[OURS] = {"days": len(days), "error_percent": _error_percent(days, days["forecast_kwh"])}
    scores = pd.DataFrame.from_dict(rows, orient="index")
    has_same_days = (scores["days"] == len(days)).all()
    return scores.drop(columns="ours_percent") if has_same_days else scores


def _scaled_kwh(results: pd.DataFrame, column: str) -> pd.Series:
    """The source, rid of the steady bias that a misstated or shaded roof gives it."""
    known = results[["actual_kwh", column]].dropna()
    earlier_kwh = known.rolling(SCALING_DAYS, min_periods=1).sum().shift(1)
    factor = earlier_kwh["actual_kwh"] / earlier_kwh[column].where(earlier_kwh[column] > 0)
    return known[column] * factor.fillna(1)


def _error_percent(days: pd.DataFrame, forecast_kwh: pd.Series) -> float:
    scores = point_scores(days["actual_kwh"].to_numpy(), forecast_kwh[days.index].to_numpy())
    return scores["error_percent"]
