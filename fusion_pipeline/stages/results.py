"""Forecasts beside their inputs and what was produced, and how they score."""

import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.days import Days
from fusion_pipeline.evaluation.metrics import coverage_percent, point_scores
from fusion_pipeline.stages.fingerprint import fingerprint
from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database

# Counted from the first usable day. No method has learned much by then, so they are not scored.
WARM_UP_DAYS = 60


def read_results(config: Config, database: Database, days: Days) -> pd.DataFrame:
    """One row for each site and day with a forecast. `actual_kwh` is NaN on an unusable day."""
    frames = []
    with database.reading() as session:
        for name, site in config.sites.items():
            band, forecast, ai, gti, production = (
                session.read(table, name, days, site.timezone).set_index("date")
                for table in (
                    schema.FORECAST_UNCERTAINTY,
                    schema.FORECASTS,
                    schema.AI_FORECASTS,
                    schema.GTI_FORECASTS,
                    schema.DAILY_PRODUCTION,
                )
            )
            columns = {
                "site": name,
                "actual_kwh": production["energy_kwh"].where(production["is_usable"]),
                "forecast_kwh": forecast["forecast_kwh"],
                "lower_kwh": band["lower_kwh"],
                "upper_kwh": band["upper_kwh"],
                "ai_kwh": ai["ai_kwh"],
                "gti_kwh": gti["gti_kwh"],
                "sigma_kwh": band["sigma_kwh"],
                "flags": forecast["flags"],
                "is_current": band["fingerprint"] == fingerprint(config, name),
            }
            frames.append(pd.DataFrame(columns, band.index).reset_index())
    return pd.concat(frames, ignore_index=True)


def scored_days(results: pd.DataFrame) -> pd.DataFrame:
    """One site's usable days after the warm-up; all its usable days if none is that late."""
    last_known_kwh = results["actual_kwh"].ffill()
    usable = results.assign(
        persistence_kwh=last_known_kwh.shift(1),
        is_warm=last_known_kwh.notna().cumsum() > WARM_UP_DAYS,
    ).dropna(subset=["actual_kwh", "persistence_kwh"])
    return usable[usable["is_warm"]] if usable["is_warm"].any() else usable


def scores(days: pd.DataFrame) -> pd.DataFrame:
    """Each method's errors on the same `scored_days`, and how often Fusion's band held."""
    forecasts_kwh = {
        "Yesterday again": days["persistence_kwh"],
        "GTI (physics)": days["gti_kwh"],
        "AI": days["ai_kwh"],
        "70/30 hybrid": 0.7 * days["ai_kwh"] + 0.3 * days["gti_kwh"],
        "Fusion": days["forecast_kwh"],
    }
    actual_kwh = days["actual_kwh"].to_numpy()
    rows = {name: point_scores(actual_kwh, kwh.to_numpy()) for name, kwh in forecasts_kwh.items()}
    banded = days[["actual_kwh", "lower_kwh", "upper_kwh"]].dropna()
    if len(banded):
        rows["Fusion"]["coverage_percent"] = coverage_percent(*banded.to_numpy().T)
    return pd.DataFrame.from_dict(rows, orient="index")
