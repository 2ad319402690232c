"""The solar forecasts that Home Assistant's Energy dashboard has from other integrations.

The dashboard names config entries for each solar source. An integration often has one entry for
each plane, so its entries add up to one forecaster.
"""

import logging
import math
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from datetime import date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.config.home import MAX_HORIZON_DAYS
from fusion_pipeline.config.services import service_named
from fusion_pipeline.solar.geometry import sun_and_clear_sky
from fusion_pipeline.sources.services.client import TIMEOUT_S, Client, ServiceError
from fusion_pipeline.sources.services.home_assistant import SERVICE, HomeAssistant, Server
from fusion_pipeline.sources.services.interface import ForecastService
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.frames import column_of, micros_of
from fusion_pipeline.util.hours import HOUR_US

log = logging.getLogger(__name__)

# Integrations leave out the night. By judgement, a day is whole with this share of its sunshine.
MIN_COVERED_SHARE = 0.98


class HomeAssistantForecasts(ForecastService):
    """Forecasts from the Energy dashboard of the Home Assistant that meters a site."""

    entry = service_named("home_assistant_forecasts")
    # By judgement: the weather models behind the integrations are issued every few hours.
    fresh_for = timedelta(hours=3)
    may_repeat_fusion = True

    def __init__(self, timeout_s: float = TIMEOUT_S) -> None:
        self._home_assistant = HomeAssistant(timeout_s)
        self.client = Client(self.entry.name, quotas=(), spent_until=lambda body: None)

    def calls_for(self, site: Site) -> int:
        """One connection, if the site has a Home Assistant and has not turned this off."""
        return int(bool(self.roof_of(site, site.today())))

    @staticmethod
    def roof_of(site: Site, day: date) -> tuple[object, ...]:
        """The integrations know the roof from their own settings. Of ours, only the size counts."""
        if not (site.home_assistant_url and site.home_assistant_forecasts):
            return ()
        return SERVICE, round(sum(array.kwp for array in site.arrays_on(day)), 6)

    def kwh_by_forecaster(self, site: Site) -> dict[str, pd.Series]:
        """Of each integration that covers the site, on the days that all its entries have whole."""
        url = site.home_assistant_url
        assert url is not None
        with ExitStack() as stack:
            try:
                server = stack.enter_context(self._home_assistant.connected(url))
            except ServiceError as error:
                # The readings fail alike, and that is already a problem.
                log.info("No forecasts from the Energy dashboard: %s", error)
                return {}
            entries_by_domain = _entries_by_domain(server, site)
            if not entries_by_domain:
                return {}
            wh_hours = server.solar_forecasts()

        today = site.today()
        quarters = Days(today, today + timedelta(MAX_HORIZON_DAYS)).quarters(site.timezone)
        quarters["ghi_clear"] = sun_and_clear_sky(site, quarters)["ghi_clear"]
        forecasts = {}
        for domain, entries in entries_by_domain.items():
            answers = [wh_hours.get(entry, {}) for entry in entries]
            entries_kwh = [whole_days_kwh(answer, quarters, site.timezone) for answer in answers]
            by_entry_kwh = pd.concat(entries_kwh, axis="columns", sort=True)
            forecasts[f"{domain} ({SERVICE})"] = by_entry_kwh.dropna().sum(axis="columns")
        return forecasts


def _entries_by_domain(server: Server, site: Site) -> dict[str, list[str]]:
    """The entries of each other integration that forecasts all of the site, and nothing more."""
    entries_by_source = server.forecast_entries()
    site_sources = set(site.home_assistant_statistics or entries_by_source)
    site_entries = {entry for name in site_sources for entry in entries_by_source.get(name, ())}
    if not site_entries:
        return {}
    entries_by_domain: dict[str, set[str]] = {}
    for entry, domain in server.entry_domains().items():
        if entry in site_entries and not _is_known_already(domain, site):
            entries_by_domain.setdefault(domain, set()).add(entry)

    covering = {}
    for domain, entries in entries_by_domain.items():
        sources = {name for name, of_source in entries_by_source.items() if of_source & entries}
        if sources == site_sources:
            covering[domain] = sorted(entries)
        else:
            message = "The Energy dashboard's forecast of %s is not used: it is for %s, not for %s"
            log.info(message, domain, " + ".join(sorted(sources)), " + ".join(sorted(site_sources)))
    return covering


def _is_known_already(domain: str, site: Site) -> bool:
    """Whether the integration is Fusion's own, or is of a service that Fusion asks by itself."""
    is_known = {
        "fusion": True,
        "forecast_solar": site.forecast_solar,
        "solcast_solar": bool(site.solcast_ids),
    }
    return is_known.get(domain, False)


def whole_days_kwh(wh_hours: Mapping[str, Any], quarters: pd.DataFrame, timezone: str) -> pd.Series:
    """One entry's energy by local date, on the days of which it lacks next to no sunshine.

    Args:
        wh_hours: Wh by the ISO time at which a period of an hour or less begins.
        quarters: The quarter hours of the days that are wanted, with their `ghi_clear`.
    """
    period_wh = _valid_wh(wh_hours, ZoneInfo(timezone))
    starts_us = period_wh.index.to_numpy(np.int64)
    day_kwh = {}
    for day, of_day in quarters.groupby("date"):
        quarter_starts_us = micros_of(of_day, "period_start")
        quarter_ends_us = micros_of(of_day, "period_end")
        is_in_day = (starts_us >= quarter_starts_us[0]) & (starts_us < quarter_ends_us[-1])
        is_covered = _is_covered((quarter_starts_us + quarter_ends_us) // 2, starts_us[is_in_day])
        ghi_clear = column_of(of_day, "ghi_clear")
        if is_covered.any() and ghi_clear[is_covered].sum() >= MIN_COVERED_SHARE * ghi_clear.sum():
            day_kwh[day] = period_wh[is_in_day].sum() / 1000
    return pd.Series(day_kwh, pd.DatetimeIndex(list(day_kwh)), float)


def _is_covered(moments_us: np.ndarray, starts_us: np.ndarray) -> np.ndarray:
    """Whether each moment is in a period. Those last the usual step, and a longer one is a gap."""
    steps_us = np.diff(starts_us)
    length_us = min(float(np.median(steps_us)), HOUR_US) if len(steps_us) else HOUR_US
    since_start_us = moments_us[:, None] - starts_us
    return ((since_start_us >= 0) & (since_start_us < length_us)).any(axis=1)


def _valid_wh(wh_hours: Mapping[str, Any], zone: ZoneInfo) -> pd.Series:
    """By start in microseconds, without what is no time or no energy. A plain time is local."""
    period_wh = {}
    for stamp, energy_wh in wh_hours.items():
        if type(energy_wh) in (int, float) and 0 <= energy_wh < math.inf:
            with suppress(ValueError):
                start = datetime.fromisoformat(stamp)
                start_s = start.replace(tzinfo=start.tzinfo or zone).timestamp()
                period_wh[round(start_s * 1e6)] = energy_wh
    return pd.Series(period_wh, dtype=float).sort_index()
