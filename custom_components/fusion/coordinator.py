"""Keeps one site's forecast, and knows whether it may still be shown."""

import logging
from datetime import datetime, timedelta
from typing import TypeAlias

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import ConfigEntryAuthFailed
from homeassistant.helpers.aiohttp_client import async_get_clientsession
from homeassistant.helpers.update_coordinator import DataUpdateCoordinator, UpdateFailed
from homeassistant.util.dt import utcnow

from .client import Client, FusionError, TokenError
from .const import CONF_SITE, CONF_TOKEN, CONF_URL
from .forecast import Forecast

LOGGER = logging.getLogger(__name__)
# The forecast changes about hourly. This is how soon a Fusion that has stopped is noticed.
POLL_INTERVAL = timedelta(minutes=1)

FusionEntry: TypeAlias = ConfigEntry["FusionCoordinator"]


class FusionCoordinator(DataUpdateCoordinator[Forecast]):
    """`now` is the moment that all sensors show, so that they agree with each other."""

    def __init__(self, hass: HomeAssistant, entry: FusionEntry) -> None:
        super().__init__(
            hass, LOGGER, config_entry=entry, name=entry.title, update_interval=POLL_INTERVAL
        )
        session = async_get_clientsession(hass)
        self._client = Client(session, entry.data[CONF_URL], entry.data[CONF_TOKEN])
        self._site = entry.data[CONF_SITE]
        self.now = utcnow()

    @property
    def is_current(self) -> bool:
        return self.last_update_success and self.data.is_current(self.now)

    @callback
    def follow_clock(self, now: datetime) -> None:
        self.now = now
        self.async_update_listeners()

    async def _async_update_data(self) -> Forecast:
        try:
            forecast = await self._client.forecast(self._site)
        except TokenError as error:
            raise ConfigEntryAuthFailed(str(error)) from error
        except FusionError as error:
            raise UpdateFailed(str(error)) from error

        self.now = utcnow()
        # Failing puts the reason in the log. Unavailable sensors alone would not tell it.
        if not forecast.is_current(self.now):
            raise UpdateFailed(f"Fusion answers, but its forecast for {self._site} is out of date")
        return forecast
