"""The live forecast of each day's rest, replayed at one time of day, beside what the roof gave."""

from datetime import time

import numpy as np
import pandas as pd

from fusion_pipeline import live
from fusion_pipeline.config import Config, Site
from fusion_pipeline.days import QUARTER, Days
from fusion_pipeline.hours import by_day
from fusion_pipeline.quality.steps import ASLEEP_ZENITH_DEG, measured_steps
from fusion_pipeline.solar.clear_sky import with_sun
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import LIVE_FORECASTS, LIVE_QUARTERS, RAW_INVERTER_LOGS
from fusion_pipeline.store.session import Session

REPLAYED_COLUMNS = ["remaining_kwh", "remaining_p10_kwh", "remaining_p90_kwh"]
REST_COLUMNS = [*REPLAYED_COLUMNS, "remaining_day_ahead_kwh", "remaining_actual_kwh"]


def with_rest_of_day(
    results: pd.DataFrame, config: Config, scratch: Database, at: time
) -> pd.DataFrame:
    """The rows of a backtest, with REST_COLUMNS. A site whose replay fails is left out.

    `remaining_actual_kwh` is NaN where `actual_kwh` is, or the log does not resolve the rest.
    """
    config = config.only(results["site"].unique())
    days = Days(config.start, config.last_day())
    outcome = live.replay_live(config, scratch, days, at)
    with scratch.reading() as session:
        rests = [
            _rest_of_days(session, config, name, days)
            for name in config.sites
            if name not in outcome.failures
        ]
    if not rests:
        return results[:0].reindex(columns=[*results, *REST_COLUMNS])
    results = results.merge(pd.concat(rests), on=["site", "date"])
    actual_kwh = results["remaining_actual_kwh"].where(results["actual_kwh"].notna())
    return results.assign(remaining_actual_kwh=actual_kwh)


def _rest_of_days(session: Session, config: Config, name: str, days: Days) -> pd.DataFrame:
    site = config.sites[name]
    rows = session.read(LIVE_FORECASTS, name, days, site.timezone)
    quarters = session.read(LIVE_QUARTERS, name, days, site.timezone)
    log = session.read(RAW_INVERTER_LOGS, name, days, site.timezone)

    of_day = by_day(quarters)
    time_after = quarters["period_end"] - rows["remaining_from"].array[of_day.of_row]
    share_after = (time_after / QUARTER).clip(0, 1).to_numpy()
    actual_kwh = np.where(share_after > 0, _measured_kwh(log, site, days), 0)
    is_known = ~of_day.any(np.isnan(actual_kwh))
    return rows[["date", *REPLAYED_COLUMNS]].assign(
        site=name,
        remaining_day_ahead_kwh=of_day.sum(share_after * quarters["day_ahead_kwh"].to_numpy()),
        remaining_actual_kwh=np.where(is_known, of_day.sum(share_after * actual_kwh), np.nan),
    )


def _measured_kwh(log: pd.DataFrame, site: Site, days: Days) -> np.ndarray:
    """By quarter: what was logged. An inverter that is silent under a low sun gave nothing."""
    quarters = with_sun(site, days.quarters(site.timezone))
    track = measured_steps(log, quarters, site, earlier_inverters={})
    is_asleep = np.isnan(track.energy_kwh) & (quarters["zenith"].to_numpy() > ASLEEP_ZENITH_DEG)
    return np.select([is_asleep, track.is_resolved], [0, track.energy_kwh], default=np.nan)
