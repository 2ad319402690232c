"""What outlasts a restart: the last forecast, and what was forecast for each past hour."""

from datetime import datetime, timedelta

from homeassistant.core import HomeAssistant
from homeassistant.helpers.storage import Store

from .const import DOMAIN
from .forecast import Forecast

VERSION = 1
# The whole file is written with each new forecast, so it is kept small.
RETENTION = timedelta(days=90)


class ForecastStore:
    """`hours_wh` has, by each hour's start, the last forecast that was made before it began."""

    def __init__(self, hass: HomeAssistant, entry_id: str) -> None:
        self._store = Store(hass, VERSION, f"{DOMAIN}.{entry_id}")
        self.hours_wh: dict[datetime, float] = {}

    async def async_load(self) -> Forecast | None:
        stored = await self._store.async_load()
        if stored is None:
            return None
        for start, energy_wh in stored["hours_wh"].items():
            self.hours_wh[datetime.fromisoformat(start)] = energy_wh
        return Forecast.from_export(stored["export"])

    async def async_save(self, forecast: Forecast, now: datetime) -> None:
        # Fusion's clock may be a little ahead of this one.
        past_end = max(now, forecast.issued_at)
        past_wh = {
            start: energy_wh
            for start, energy_wh in self.hours_wh.items()
            if now - RETENTION <= start < past_end
        }
        self.hours_wh = past_wh | forecast.unmeasured_hours_wh()
        stored_wh = {start.isoformat(): energy_wh for start, energy_wh in self.hours_wh.items()}
        await self._store.async_save({"export": forecast.export, "hours_wh": stored_wh})

    async def async_remove(self) -> None:
        await self._store.async_remove()
