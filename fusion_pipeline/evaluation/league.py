"""The league table: each forecaster's error on one roof, and how surely it differs from Fusion's.

A forecaster is an outside one, the physics on one weather model, or Fusion without its pool.
"""

from statistics import NormalDist

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.evaluation.metrics import OURS, nan_if_zero, scored_days, standard_error
from fusion_pipeline.solar.variables import split_name
from fusion_pipeline.store.schema import FORECASTS, POOLED_FORECASTS, SOURCE_FORECASTS
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import Days

OURS_ALONE = "Fusion alone"
# A site's results have each forecaster's kWh, and its weight, in columns of a prefix and its title.
SOURCE_PREFIX = "source "
WEIGHT_PREFIX = "weight "
# Both are by judgement. With fewer days in common, a forecaster is scored on the days that it has.
MIN_COMMON_DAYS = 14
# A forecaster is scaled by the production over its forecast, on so many days before.
SCALING_DAYS = 30
# The margin of a difference is that of a 95 % interval.
MARGIN_STANDARD_ERRORS = NormalDist().inv_cdf(0.975)


def league_columns(session: Session, name: str, site: Site, days: Days) -> pd.DataFrame:
    """One site's `date`, what each forecaster alone gave in kWh, and the weights in the pool."""
    given = session.read(SOURCE_FORECASTS, name, days, site.timezone)
    pooled = session.read(POOLED_FORECASTS, name, days, site.timezone)
    by_source_kwh = given.pivot(index="date", columns="source", values="source_kwh")
    weights = pooled.pivot(index="date", columns="forecaster", values="weight")
    titles = _titles(sorted({*by_source_kwh, *weights}), site)
    if len(pooled):
        own = session.read(FORECASTS.only("own_kwh"), name, days, site.timezone).set_index("date")
        by_source_kwh = by_source_kwh.join(own["own_kwh"].rename(OURS_ALONE), how="outer")
        weights[OURS_ALONE] = 1 - weights.sum(axis="columns")
    parts = [
        by_source_kwh.rename(columns=titles).add_prefix(SOURCE_PREFIX),
        weights.rename(columns=titles).add_prefix(WEIGHT_PREFIX),
    ]
    return pd.concat(parts, axis="columns", sort=True).reset_index()


def _titles(sources: list[str], site: Site) -> dict[str, str]:
    """`ghi__icon` is "icon" and `y__mine` is "mine", unless two would then have one title."""
    short = [split_name(source)[1] or source for source in sources]
    titles = {
        source: title if short.count(title) == 1 else source
        for source, title in zip(sources, short, strict=True)
    }
    return titles | {"ghi": "Best match" if site.place else "The files' ghi"}


def league_table(results: pd.DataFrame) -> pd.DataFrame:
    """A row for each forecaster and one for Fusion, best first; empty if there is no other.

    Args:
        results: One site's rows of `read_results`, with its `league_columns`.

    Returns:
        `days`, and the daily errors on those as given and scaled to the roof. `behind_points` is
        the error less Fusion's on the same days, and `margin_points` half of its 95 % interval.
        `weight_percent` is the newest weight in the pool.
    """
    days = scored_days(results)
    columns = [name for name in days if name.startswith(SOURCE_PREFIX) and days[name].notna().any()]
    if not columns:
        return pd.DataFrame()
    common_days, shared_columns = _common_days(days, columns)

    rows = {OURS: _row(common_days, "forecast_kwh")}
    for column in columns:
        own_days = common_days if column in shared_columns else days.dropna(subset=column)
        title = column.removeprefix(SOURCE_PREFIX)
        scaled_days = own_days.assign(scaled_kwh=_scaled_kwh(results, column))
        rows[title] = _row(own_days, column) | {
            "scaled_percent": _row(scaled_days, "scaled_kwh")["error_percent"],
            "weight_percent": 100 * _newest_weight(results, title),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").sort_values("behind_points", kind="stable")
    table.loc[OURS, "behind_points"] = np.nan
    return table


def _common_days(days: pd.DataFrame, columns: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """The days that most forecasters share, and the columns of those forecasters.

    One that has only just begun, or that stopped long ago, must not cost the others their days.
    """
    shared_columns = []
    least_count = min(MIN_COMMON_DAYS, len(days))
    current_columns = [name for name in columns if days[name].tail(MIN_COMMON_DAYS).count()]
    for column in sorted(current_columns, key=lambda column: -days[column].count()):
        if days[column].count() >= least_count:
            days = days.dropna(subset=column)
            shared_columns.append(column)
    return days, shared_columns


def _row(days: pd.DataFrame, column: str) -> dict[str, float]:
    percent_per_kwh = 100 / nan_if_zero(days["actual_kwh"].mean())
    errors_kwh = (days[column] - days["actual_kwh"]).abs().to_numpy()
    behind_kwh = errors_kwh - (days["forecast_kwh"] - days["actual_kwh"]).abs().to_numpy()
    return {
        "days": len(days),
        "error_percent": percent_per_kwh * errors_kwh.mean(),
        "behind_points": percent_per_kwh * behind_kwh.mean(),
        "margin_points": percent_per_kwh * MARGIN_STANDARD_ERRORS * standard_error(behind_kwh),
    }


def _scaled_kwh(results: pd.DataFrame, column: str) -> pd.Series:
    """The forecast without the steady bias that a wrong size or shade gives it."""
    known = results[["actual_kwh", column]].dropna()
    earlier_kwh = known.rolling(SCALING_DAYS, min_periods=1).sum().shift(1)
    factor = earlier_kwh["actual_kwh"] / earlier_kwh[column].where(earlier_kwh[column] > 0)
    return known[column] * factor.fillna(1)


def _newest_weight(results: pd.DataFrame, title: str) -> float:
    """On the last day that is over and had a pool; NaN for a forecaster that was not in it."""
    weights = results[results["is_over"]].filter(regex=f"^{WEIGHT_PREFIX}").dropna(how="all")
    return weights.iloc[-1].get(WEIGHT_PREFIX + title, np.nan) if len(weights) else np.nan
