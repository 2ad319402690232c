"""Several methods, scored on the same days of one site."""

import numpy as np
import pandas as pd

from fusion_pipeline.evaluation import metrics

# Counted from the first usable day. No method has learned much by then, so they are not scored.
WARM_UP_DAYS = 60
OURS = "Fusion"
# Each method's column of forecasts. Those with a band have further columns with the same prefix.
METHODS = {
    "Yesterday again": "persistence_kwh",
    "Climatology": "climate_forecast_kwh",
    "GTI (physics)": "gti_kwh",
    "AI": "ai_kwh",
    "70/30 hybrid": "hybrid_kwh",
    "Fusion as published": "paper_forecast_kwh",
    OURS: "forecast_kwh",
}
SEASONS = np.array(["winter", "spring", "summer", "autumn"])
# By the physics forecast's share of a clear day. The day's real sky would give hindsight.
SKIES = {"overcast": 0.5, "mixed": 0.85, "clear": np.inf}


def scored_days(results: pd.DataFrame) -> pd.DataFrame:
    """One site's usable days after the warm-up; all its usable days if none is that late."""
    last_known_kwh = results["actual_kwh"].ffill()
    usable = results.assign(
        persistence_kwh=last_known_kwh.shift(1),
        hybrid_kwh=0.7 * results["ai_kwh"] + 0.3 * results["gti_kwh"],
        is_warm=last_known_kwh.notna().cumsum() > WARM_UP_DAYS,
    ).dropna(subset=["actual_kwh", "persistence_kwh"])
    return usable[usable["is_warm"]] if usable["is_warm"].any() else usable


def scores(days: pd.DataFrame, confidence: float) -> pd.DataFrame:
    """A row for each method that `days` has. `p_value` is of its difference in MAE from ours."""
    actual_kwh = days["actual_kwh"].to_numpy()
    losses = {
        name: np.abs(days[column].to_numpy() - actual_kwh)
        for name, column in METHODS.items()
        if column in days
    }
    reference_kwh = losses["Yesterday again"].mean() or np.nan
    rows = {
        name: metrics.point_scores(actual_kwh, days[METHODS[name]].to_numpy())
        | {
            "skill_percent": 100 * (1 - loss.mean() / reference_kwh),
            "p_value": metrics.paired_p_value(loss, losses[OURS]),
            "pinball_kwh": loss.mean() / 2,
            "crps_kwh": loss.mean(),
        }
        | _band_scores(days, METHODS[name].removesuffix("forecast_kwh"), confidence)
        for name, loss in losses.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def _band_scores(days: pd.DataFrame, prefix: str, confidence: float) -> dict[str, float]:
    needed = [f"{prefix}lower_kwh", f"{prefix}quantiles_kwh"]
    if needed[0] not in days or (days := days.dropna(subset=needed)).empty:
        return {}
    actual_kwh, quantiles_kwh = (
        days["actual_kwh"].to_numpy(),
        np.stack(days[f"{prefix}quantiles_kwh"].tolist()),
    )
    lower, upper = (days[f"{prefix}{end}_kwh"].to_numpy() for end in ("lower", "upper"))
    p10_p50_p90 = quantiles_kwh[:, [1, 9, 17]]
    return metrics.band_scores(actual_kwh, lower, upper, confidence) | {
        "p10_p90_percent": metrics.coverage_percent(actual_kwh, *p10_p50_p90[:, ::2].T),
        "pinball_kwh": metrics.pinball(actual_kwh, p10_p50_p90, np.array([0.1, 0.5, 0.9])),
        "crps_kwh": metrics.crps(actual_kwh, quantiles_kwh),
    }


def groups(days: pd.DataFrame, latitude: float) -> dict[str, pd.DataFrame]:
    """The days of each season and under each forecast sky, where there are any."""
    season = SEASONS[(days["date"].dt.month + (6 if latitude < 0 else 0)) % 12 // 3]
    clearness = (days["gti_kwh"] / days["clear_sky_kwh"]).fillna(0).clip(upper=1)
    sky = np.array(list(SKIES))[np.searchsorted(list(SKIES.values()), clearness)]
    masks = {x: season == x for x in SEASONS} | {x: sky == x for x in reversed(SKIES)}
    return {str(name): days[mask] for name, mask in masks.items() if mask.any()}
