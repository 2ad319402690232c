"""Error measures, and one site's scores: against other methods, by lead, and intraday.

A measure takes arrays of the same length, without NaN. `results` is always one site's rows of
`read_results` or of the backtest, one a day and in order.
"""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd

from fusion_pipeline.util.quantiles import NAMED_LEVELS, named_quantiles

# The MAPE divides an error by at least this share of mean production. By judgement: without a
# floor, one dark day would decide it.
MAPE_FLOOR_SHARE = 0.1
# By judgement: on fewer days, the paired test's normal approximation says nothing.
MIN_PAIRED_DAYS = 10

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


def point_scores(actual_kwh: np.ndarray, forecast_kwh: np.ndarray) -> dict[str, float]:
    """Scores a point forecast.

    Args:
        actual_kwh: What was produced.
        forecast_kwh: What was forecast for the same periods.

    Returns:
        The MAE, RMSE and bias in kWh, the MAPE and R². A positive bias is a forecast too high.
        `error_percent` is the normalized MAE: the MAE as a percentage of mean production.
    """
    errors_kwh = forecast_kwh - actual_kwh
    mae_kwh = float(np.abs(errors_kwh).mean())
    mean_square = float(np.square(errors_kwh).mean())
    mean_kwh = nan_if_zero(float(actual_kwh.mean()))
    variance = nan_if_zero(float(actual_kwh.var()))
    floored_kwh = np.maximum(actual_kwh, MAPE_FLOOR_SHARE * mean_kwh)
    relative_errors = np.abs(errors_kwh) / floored_kwh
    return {
        "error_percent": 100 * mae_kwh / mean_kwh,
        "mae_kwh": mae_kwh,
        "rmse_kwh": mean_square**0.5,
        "bias_kwh": float(errors_kwh.mean()),
        "mape_percent": 100 * float(relative_errors.mean()),
        "r2": 1 - mean_square / variance,
    }


def coverage_percent(actual_kwh: np.ndarray, lower_kwh: np.ndarray, upper_kwh: np.ndarray) -> float:
    """The percentage of rows that lie in their band, its ends included."""
    is_inside = (lower_kwh <= actual_kwh) & (actual_kwh <= upper_kwh)
    return 100 * float(is_inside.mean())


def band_scores(
    actual_kwh: np.ndarray, lower_kwh: np.ndarray, upper_kwh: np.ndarray, confidence: float
) -> dict[str, float]:
    """Scores a prediction interval.

    Args:
        actual_kwh: What was produced.
        lower_kwh: The interval's lower end.
        upper_kwh: Its upper end.
        confidence: Its nominal coverage, such as 0.95.

    Returns:
        The coverage in percent, and the mean width and interval score in kWh. That score (Gneiting
        and Raftery 2007) is the width, plus a penalty for each miss.
    """
    below_kwh = np.maximum(lower_kwh - actual_kwh, 0)
    above_kwh = np.maximum(actual_kwh - upper_kwh, 0)
    miss_kwh = float((below_kwh + above_kwh).mean())
    width_kwh = float((upper_kwh - lower_kwh).mean())
    miss_penalty = 2 / (1 - confidence)
    return {
        "coverage_percent": coverage_percent(actual_kwh, lower_kwh, upper_kwh),
        "width_kwh": width_kwh,
        "interval_score_kwh": width_kwh + miss_penalty * miss_kwh,
    }


def pinball(actual: np.ndarray, quantiles: np.ndarray, levels: np.ndarray) -> float:
    """The mean pinball loss over rows and levels, in the unit of `actual`.

    `quantiles` has a column for each level.
    """
    errors = actual[:, None] - quantiles
    losses = np.maximum(levels * errors, (levels - 1) * errors)
    return float(losses.mean())


def crps(actual: np.ndarray, quantiles: np.ndarray) -> float:
    """The mean continuous ranked probability score, in the unit of `actual`.

    A row's distribution gives each column of the ascending `quantiles` the same weight.
    """
    size = quantiles.shape[1]
    levels = (np.arange(size) + 0.5) / size
    return 2 * pinball(actual, quantiles, levels)


def paired_p_value(losses: np.ndarray, other_losses: np.ndarray) -> float:
    """The two-sided p-value that two methods are equally good (Diebold and Mariano).

    The losses are of consecutive days. It is NaN if they are few, or their difference is constant.
    """
    differences = losses - other_losses
    z_score = abs(differences.mean()) / standard_error(differences)
    return 2 * NormalDist().cdf(-z_score)


def standard_error(daily_values: np.ndarray) -> float:
    """That of their mean. It is NaN if they are few, or all the same."""
    if len(daily_values) < MIN_PAIRED_DAYS:
        return math.nan
    variance = _long_run_variance(daily_values)
    return (variance / len(daily_values)) ** 0.5 if variance > 0 else math.nan


def nan_if_zero(divisor: float) -> float:
    """`divisor`, or NaN for zero, so that a share of nothing comes out as unknown."""
    return math.nan if divisor == 0 else divisor


def _long_run_variance(values: np.ndarray) -> float:
    """Newey and West's variance, which allows for the weather making neighbouring days alike."""
    size = len(values)
    centred = values - values.mean()
    max_lag = int(size ** (1 / 3)) + 1
    covariances = [centred[lag:] @ centred[: size - lag] / size for lag in range(max_lag + 1)]
    tapered = [(1 - lag / (max_lag + 1)) * covariances[lag] for lag in range(1, max_lag + 1)]
    return covariances[0] + 2 * sum(tapered)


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
        row = point_scores(actual_kwh, forecast_kwh)
        row["skill_percent"] = 100 * (1 - mae_kwh / nan_if_zero(persistence_mae_kwh))
        row["p_value"] = paired_p_value(losses_kwh, our_losses_kwh)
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
    return band_scores(actual_kwh, lower_kwh, upper_kwh, confidence) | {
        "p10_p90_percent": coverage_percent(actual_kwh, named["p10_kwh"], named["p90_kwh"]),
        "pinball_kwh": pinball(actual_kwh, named_kwh, named_levels),
        "crps_kwh": crps(actual_kwh, quantiles_kwh),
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
    ours = point_scores(actual_kwh, days["forecast_kwh"].to_numpy())
    climate = point_scores(actual_kwh, days["climate_kwh"].to_numpy())
    return ours | {"days": len(days), "climate_percent": climate["error_percent"]}


def _lead_band_scores(days: pd.DataFrame, confidence: float) -> dict[str, float]:
    if days.empty:
        return {}
    kwh = {name: values.to_numpy() for name, values in days.items()}
    scores = band_scores(kwh["actual_kwh"], kwh["lower_kwh"], kwh["upper_kwh"], confidence)
    inner_percent = coverage_percent(kwh["actual_kwh"], kwh["p10_kwh"], kwh["p90_kwh"])
    return scores | {"p10_p90_percent": inner_percent}


LIVE = "Live"
DAY_AHEAD = "Day-ahead curve"


def scored_intraday_days(results: pd.DataFrame) -> pd.DataFrame:
    """Those `scored_days` whose log is fine enough to tell what the rest of the day gave."""
    return scored_days(results).dropna(subset="remaining_actual_kwh")


def intraday_scores(days: pd.DataFrame) -> pd.DataFrame:
    """The `point_scores` of LIVE and DAY_AHEAD for the rest of the day, and LIVE's coverage."""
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
