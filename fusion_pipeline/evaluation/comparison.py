"""Scores one site's forecasts: against other methods, by lead, intraday, and by source.

`results` is always that site's rows of `read_results` or of the backtest, one a day and in order.
"""

import numpy as np
import pandas as pd

from fusion_pipeline.evaluation import metrics
from fusion_pipeline.util.quantiles import NAMED_LEVELS, named_quantiles

# So many days from the first logged one are not scored, since no method has learned much yet.
WARM_UP_DAYS = 60
# The fixed hybrid is the paper's baseline.
HYBRID_AI_WEIGHT = 0.7
HYBRID_GTI_WEIGHT = 0.3

OURS = "Fusion"
PERSISTENCE = "Yesterday again"
# Each method's column of forecasts. A method with a band has further columns with the same
# prefix, such as `paper_lower_kwh` beside `paper_forecast_kwh`.
METHODS = {
    PERSISTENCE: "persistence_kwh",
    "Climatology": "climate_forecast_kwh",
    "GTI (physics)": "gti_kwh",
    "AI": "ai_kwh",
    "70/30 hybrid": "hybrid_kwh",
    "Fusion as published": "paper_forecast_kwh",
    OURS: "forecast_kwh",
}

# The seasons are meteorological: the northern winter is December to February.
SEASONS = np.array(["winter", "spring", "summer", "autumn"])
# Each sky reaches up to this share of a clear day, by judgement. The share is that of the physics
# forecast, because grouping by the day's real sky would use hindsight.
SKIES = {"overcast": 0.5, "mixed": 0.85, "clear": np.inf}


def scored_days(results: pd.DataFrame) -> pd.DataFrame:
    """One site's days with an `actual_kwh` after the warm-up; all of them if none is that late.

    The rows gain the baselines `persistence_kwh` and `hybrid_kwh`, and `is_warm`.
    """
    last_known_kwh = results["actual_kwh"].ffill()
    days = results.assign(
        persistence_kwh=last_known_kwh.shift(1),
        hybrid_kwh=HYBRID_AI_WEIGHT * results["ai_kwh"] + HYBRID_GTI_WEIGHT * results["gti_kwh"],
        is_warm=_is_warm(results),
    )
    known = days.dropna(subset=["actual_kwh", "persistence_kwh"])
    if known["is_warm"].any():
        return known[known["is_warm"]]
    return known


def left_out_days(results: pd.DataFrame, scored: pd.DataFrame) -> dict[str, int]:
    """By reason, most frequent first: the days that are over and not among the `scored`.

    They count from the end of the warm-up.
    """
    is_counted = results["actual_kwh"].isna() & results["is_over"]
    if scored["is_warm"].all():
        is_counted &= _is_warm(results)
    return results["reason"][is_counted].value_counts().to_dict()


def _is_warm(results: pd.DataFrame) -> pd.Series:
    """Whether each day comes after the warm-up."""
    days_since_first_logged = results["actual_kwh"].ffill().notna().cumsum()
    return days_since_first_logged > WARM_UP_DAYS


def scores(days: pd.DataFrame, confidence: float) -> pd.DataFrame:
    """Scores each of METHODS that `days` has.

    Args:
        days: From `scored_days`, with energies in kWh.
        confidence: The bands' nominal coverage, such as 0.95.

    Returns:
        A row for each method, with the unit in each column's name. Skill is over persistence, and
        `p_value` is that of the method's difference in MAE from ours.
    """
    actual_kwh = days["actual_kwh"].to_numpy()
    forecasts_kwh = {
        method: days[column].to_numpy() for method, column in METHODS.items() if column in days
    }
    our_losses_kwh = np.abs(forecasts_kwh[OURS] - actual_kwh)
    persistence_mae_kwh = np.abs(forecasts_kwh[PERSISTENCE] - actual_kwh).mean()

    rows = {}
    for method, forecast_kwh in forecasts_kwh.items():
        losses_kwh = np.abs(forecast_kwh - actual_kwh)
        mae_kwh = losses_kwh.mean()
        row = metrics.point_scores(actual_kwh, forecast_kwh)
        row["skill_percent"] = 100 * (1 - mae_kwh / metrics.nan_if_zero(persistence_mae_kwh))
        row["p_value"] = metrics.paired_p_value(losses_kwh, our_losses_kwh)
        # These two hold for a single number. A band's own scores replace them.
        row["pinball_kwh"] = mae_kwh / 2
        row["crps_kwh"] = mae_kwh
        prefix = METHODS[method].removesuffix("forecast_kwh")
        rows[method] = row | _band_scores(days, prefix, confidence)
    return pd.DataFrame.from_dict(rows, orient="index")


def _band_scores(days: pd.DataFrame, prefix: str, confidence: float) -> dict[str, float]:
    """The scores of the band whose columns begin with `prefix`, on the days that have one."""
    if f"{prefix}lower_kwh" not in days:
        return {}
    days = days.dropna(subset=[f"{prefix}lower_kwh", f"{prefix}quantiles_kwh"])
    if days.empty:
        return {}
    actual_kwh = days["actual_kwh"].to_numpy()
    lower_kwh = days[f"{prefix}lower_kwh"].to_numpy()
    upper_kwh = days[f"{prefix}upper_kwh"].to_numpy()
    quantiles_kwh = np.stack(days[f"{prefix}quantiles_kwh"].tolist())

    named = named_quantiles(quantiles_kwh)
    named_kwh = np.array(list(named.values())).T
    named_levels = np.array(list(NAMED_LEVELS.values()))
    return metrics.band_scores(actual_kwh, lower_kwh, upper_kwh, confidence) | {
        "p10_p90_percent": metrics.coverage_percent(actual_kwh, named["p10_kwh"], named["p90_kwh"]),
        "pinball_kwh": metrics.pinball(actual_kwh, named_kwh, named_levels),
        "crps_kwh": metrics.crps(actual_kwh, quantiles_kwh),
    }


def groups(days: pd.DataFrame, latitude: float) -> dict[str, pd.DataFrame]:
    """By name: the days of each season and under each forecast sky, where there are any."""
    seasons = _seasons(days["date"], latitude)
    skies = _skies(days)
    by_season = {str(season): days[seasons == season] for season in SEASONS}
    by_sky = {sky: days[skies == sky] for sky in reversed(SKIES)}
    return {name: group for name, group in (by_season | by_sky).items() if len(group)}


def _seasons(dates: pd.Series, latitude: float) -> np.ndarray:
    """The name of each date's season. South of the equator they come half a year later."""
    shift_months = 6 if latitude < 0 else 0
    months_into_winter = (dates.dt.month + shift_months) % 12
    return SEASONS[months_into_winter // 3]


def _skies(days: pd.DataFrame) -> np.ndarray:
    """The name of each day's forecast sky."""
    clearness = (days["gti_kwh"] / days["clear_sky_kwh"]).fillna(0).clip(upper=1)
    names = np.array(list(SKIES))
    upper_limits = list(SKIES.values())
    return names[np.searchsorted(upper_limits, clearness)]


# A site's results have these for each lead, in columns such as `lead_3_forecast_kwh`.
BY_LEAD = ("forecast_kwh", "lower_kwh", "upper_kwh", "p10_kwh", "p90_kwh", "climate_kwh")


def lead_column(lead_days: int, name: str) -> str:
    """The column of the results that has one of BY_LEAD at this lead."""
    return f"lead_{lead_days}_{name}"


def lead_scores(results: pd.DataFrame, confidence: float, max_lead_days: int) -> pd.DataFrame:
    """A row for each lead that has scored days, with climatology's error as of the same lead."""
    days = scored_days(results)
    rows = {}
    for lead in range(1, max_lead_days + 1):
        names = {lead_column(lead, name): name for name in BY_LEAD}
        at_lead = days.reindex(columns=["actual_kwh", *names]).rename(columns=names)
        at_lead = at_lead.dropna(subset="forecast_kwh")
        if len(at_lead):
            rows[lead] = _lead_point_scores(at_lead) | _lead_band_scores(
                at_lead.dropna(), confidence
            )
    return pd.DataFrame.from_dict(rows, orient="index")


def _lead_point_scores(days: pd.DataFrame) -> dict[str, float]:
    actual_kwh = days["actual_kwh"].to_numpy()
    ours = metrics.point_scores(actual_kwh, days["forecast_kwh"].to_numpy())
    climate = metrics.point_scores(actual_kwh, days["climate_kwh"].to_numpy())
    return ours | {"days": len(days), "climate_percent": climate["error_percent"]}


def _lead_band_scores(days: pd.DataFrame, confidence: float) -> dict[str, float]:
    if days.empty:
        return {}
    kwh = {name: values.to_numpy() for name, values in days.items()}
    scores = metrics.band_scores(kwh["actual_kwh"], kwh["lower_kwh"], kwh["upper_kwh"], confidence)
    inner_percent = metrics.coverage_percent(kwh["actual_kwh"], kwh["p10_kwh"], kwh["p90_kwh"])
    return scores | {"p10_p90_percent": inner_percent}


LIVE = "Live"
DAY_AHEAD = "Day-ahead curve"


def scored_intraday_days(results: pd.DataFrame) -> pd.DataFrame:
    """Those `scored_days` whose log is fine enough to tell what the rest of the day gave."""
    return scored_days(results).dropna(subset="remaining_actual_kwh")


def intraday_scores(days: pd.DataFrame) -> pd.DataFrame:
    """The `point_scores` of LIVE and DAY_AHEAD for the rest of the day, and LIVE's coverage."""
    actual_kwh = days["remaining_actual_kwh"].to_numpy()
    of_live = metrics.point_scores(actual_kwh, days["remaining_kwh"].to_numpy())
    of_day_ahead = metrics.point_scores(actual_kwh, days["remaining_day_ahead_kwh"].to_numpy())
    banded = days.dropna(subset="remaining_p10_kwh")
    if len(banded):
        of_live["p10_p90_percent"] = metrics.coverage_percent(
            banded["remaining_actual_kwh"].to_numpy(),
            banded["remaining_p10_kwh"].to_numpy(),
            banded["remaining_p90_kwh"].to_numpy(),
        )
    return pd.DataFrame.from_dict({LIVE: of_live, DAY_AHEAD: of_day_ahead}, orient="index")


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
    """The source's forecast without the steady bias that a wrong size or shade gives it."""
    known = results[["actual_kwh", column]].dropna()
    earlier_kwh = known.rolling(SCALING_DAYS, min_periods=1).sum().shift(1)
    factor = earlier_kwh["actual_kwh"] / earlier_kwh[column].where(earlier_kwh[column] > 0)
    return known[column] * factor.fillna(1)


def _error_percent(days: pd.DataFrame, forecast_kwh: pd.Series) -> float:
    scores = metrics.point_scores(
        days["actual_kwh"].to_numpy(), forecast_kwh[days.index].to_numpy()
    )
    return scores["error_percent"]
