"""Fusion's assets, and one more below them: the cheapest hours in which to charge a car."""

import os
from pathlib import Path

import dagster as dg
import pandas as pd

from fusion_pipeline import build_definitions

HOME = Path(os.environ["FUSION_HOME"]).resolve()
CHARGER_KW = 3.7
HOURS_TO_CHARGE = 4
GRID_PRICE_PER_KWH = 0.30
# What the roof's energy would earn if the car did not take it.
FEED_IN_PRICE_PER_KWH = 0.08

# Dagster allows one `Definitions` in a module, so the merged ones take this name too.
defs = build_definitions(HOME)

when = dg.AutomationCondition
rows_changed = when.any_deps_match(when.data_version_changed())
never_tried = when.missing() & ~when.in_progress() & ~when.execution_failed()


@dg.asset(
    partitions_def=defs.resolve_assets_def("hourly_forecasts").partitions_def,
    backfill_policy=dg.BackfillPolicy.single_run(),
    automation_condition=rows_changed | (never_tried & ~when.any_deps_missing()),
)
def cheapest_hours(hourly_forecasts: pd.DataFrame) -> None:
    """Each day's cheapest hours at each site, in `charging/<date>.csv` of the home."""
    solar_kwh = hourly_forecasts["forecast_kwh"].clip(upper=CHARGER_KW)
    cost = solar_kwh * FEED_IN_PRICE_PER_KWH + (CHARGER_KW - solar_kwh) * GRID_PRICE_PER_KWH
    hours = hourly_forecasts.assign(cost=cost.round(2)).sort_values("cost", kind="stable")
    cheapest = hours.groupby(["site", "date"]).head(HOURS_TO_CHARGE).sort_index()

    folder = HOME / "charging"
    folder.mkdir(exist_ok=True)
    for day, rows in cheapest.groupby("date"):
        rows[["site", "period_start", "cost"]].to_csv(folder / f"{day:%Y-%m-%d}.csv", index=False)


# Dagster's default sensor for automation conditions is off until somebody starts it.
automation = dg.AutomationConditionSensorDefinition(
    "charging", target=[cheapest_hours], default_status=dg.DefaultSensorStatus.RUNNING
)
defs = dg.Definitions.merge(defs, dg.Definitions(assets=[cheapest_hours], sensors=[automation]))
