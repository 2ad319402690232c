"""Polls one site's forecast, and knows whether it may still be shown and what is wrong."""

import logging
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import TypeAlias

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import ConfigEntryAuthFailed
from homeassistant.helpers.aiohttp_client import async_get_clientsession
from homeassistant.helpers.update_coordinator import DataUpdateCoordinator, UpdateFailed
from homeassistant.util.dt import utcnow

from .client import Client, FusionError, TokenError
from .const import CONF_SITE, CONF_TOKEN, CONF_URL, DOMAIN, POLL_FAILING
from .forecast import Forecast, Problem
from .store import ForecastStore

LOGGER = logging.getLogger(__name__)
# The forecast changes about hourly. This is how soon a new one, or a problem, is noticed.
POLL_INTERVAL = timedelta(minutes=1)

FusionEntry: TypeAlias = ConfigEntry["FusionCoordinator"]


def unique_id_of(entry_data: Mapping[str, str], site_id: str | None) -> str:
    """The site's id, or its address if Fusion is too old to give one or has not yet run."""
    return site_id or f"{entry_data[CONF_URL]}/{entry_data[CONF_SITE]}"


class FusionCoordinator(DataUpdateCoordinator[Forecast]):
    """`data` is the last forecast that came, and outlasts failed polls and restarts.

    `now` is the moment that all sensors show, so that they agree with each other.
    """

    def __init__(self, hass: HomeAssistant, entry: FusionEntry) -> None:
        super().__init__(
            hass, LOGGER, config_entry=entry, name=entry.title, update_interval=POLL_INTERVAL
        )
        session = async_get_clientsession(hass)
        self._client = Client(session, entry.data[CONF_URL], entry.data[CONF_TOKEN])
        self._was_current = True
        self.store = ForecastStore(hass, entry.entry_id)
        self.now = utcnow()

    async def async_start(self) -> None:
        """Without a stored forecast Fusion must answer, or Home Assistant retries the setup."""
        if stored := await self.store.async_load():
            self.data = stored
            await self.async_refresh()
        else:
            await self.async_config_entry_first_refresh()

    @property
    def is_current(self) -> bool:
        return self.data.is_current(self.now)

    @property
    def problems(self) -> list[Problem]:
        """Those that Fusion last reported, after the two that it cannot report itself."""
        found = []
        if not self.is_current:
            found.append(Problem("forecast_stale", "error", self._why_stale()))
        if not self.last_update_success:
            found.append(Problem(POLL_FAILING, "warning", str(self.last_exception)))
        return found + (self.data.problems or [])

    @callback
    def follow_clock(self, now: datetime) -> None:
        self.now = now
        self.async_update_listeners()

    @callback
    def log_if_newly_stale(self) -> None:
        if self._was_current and not self.is_current:
            LOGGER.warning("%s is unavailable. %s", self.name, self._why_stale())
        self._was_current = self.is_current

    def _why_stale(self) -> str:
        cause = "Fusion answers, but has no newer one"
        if not self.last_update_success:
            cause = str(self.last_exception)
        return f"The forecast of {self.data.issued_at:%Y-%m-%d %H:%M} is out of date: {cause}."

    async def _async_update_data(self) -> Forecast:
        try:
            forecast = await self._client.forecast(self.config_entry.data[CONF_SITE])
        except TokenError as error:
            raise ConfigEntryAuthFailed(str(error)) from error
        except FusionError as error:
            raise UpdateFailed(str(error)) from error

        self.now = utcnow()
        self._take_unique_id(forecast.site_id)
        if forecast != self.data:
            await self.store.async_save(forecast, self.now)
        return forecast

    def _take_unique_id(self, site_id: str | None) -> None:
        """The id comes with Fusion's first run or its upgrade, and changes with its database."""
        entries = self.hass.config_entries
        unique_id = unique_id_of(self.config_entry.data, site_id)
        if entries.async_entry_for_domain_unique_id(DOMAIN, unique_id) is None:
            entries.async_update_entry(self.config_entry, unique_id=unique_id)
