"""The sensors: power now, the energy that remains today, and one for each day."""

from datetime import date, timedelta
from typing import Any

from homeassistant.components.sensor import SensorDeviceClass, SensorEntity, SensorStateClass
from homeassistant.const import UnitOfEnergy, UnitOfPower
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.device_registry import DeviceEntryType, DeviceInfo
from homeassistant.helpers.entity_platform import AddEntitiesCallback
from homeassistant.helpers.update_coordinator import CoordinatorEntity

from .const import CONF_URL, DOMAIN
from .coordinator import FusionCoordinator, FusionEntry
from .forecast import Forecast

KWH_DECIMALS = 3
NAMED_DAYS = {0: "today", 1: "tomorrow"}


async def async_setup_entry(
    hass: HomeAssistant, entry: FusionEntry, async_add_entities: AddEntitiesCallback
) -> None:
    coordinator = entry.runtime_data
    added_lead_days: set[int] = set()

    @callback
    def add_new_days() -> None:
        """Fusion's horizon can grow while Home Assistant runs."""
        if not coordinator.is_current:
            return
        today = coordinator.data.today(coordinator.now)
        for day in coordinator.data.energy_kwh:
            lead_days = (day - today).days
            if lead_days >= 0 and lead_days not in added_lead_days:
                added_lead_days.add(lead_days)
                async_add_entities([DaySensor(entry, lead_days)])

    async_add_entities([PowerSensor(entry, "power_now"), RemainingSensor(entry, "remaining_today")])
    add_new_days()
    entry.async_on_unload(coordinator.async_add_listener(add_new_days))


class FusionSensor(CoordinatorEntity[FusionCoordinator], SensorEntity):
    _attr_has_entity_name = True

    def __init__(self, entry: FusionEntry, key: str) -> None:
        super().__init__(entry.runtime_data)
        self._attr_unique_id = f"{entry.entry_id}_{key}"
        self._attr_translation_key = key
        self._attr_device_info = DeviceInfo(
            identifiers={(DOMAIN, entry.entry_id)},
            name=entry.title,
            entry_type=DeviceEntryType.SERVICE,
            configuration_url=entry.data[CONF_URL],
        )

    @property
    def available(self) -> bool:
        return self.coordinator.is_current


class PowerSensor(FusionSensor):
    _attr_device_class = SensorDeviceClass.POWER
    _attr_native_unit_of_measurement = UnitOfPower.WATT
    _attr_state_class = SensorStateClass.MEASUREMENT

    @property
    def native_value(self) -> int:
        return round(self.coordinator.data.power_w(self.coordinator.now))


class EnergySensor(FusionSensor):
    """It has no state class, or the Energy dashboard would offer it as a meter."""

    _attr_device_class = SensorDeviceClass.ENERGY
    _attr_native_unit_of_measurement = UnitOfEnergy.KILO_WATT_HOUR
    _attr_suggested_display_precision = 1


class RemainingSensor(EnergySensor):
    @property
    def native_value(self) -> float:
        return round(self.coordinator.data.remaining_kwh(self.coordinator.now), KWH_DECIMALS)


class DaySensor(EnergySensor):
    """Today has `lead_days` 0. Its name counts as Solcast and Predbat do: today is day 1."""

    def __init__(self, entry: FusionEntry, lead_days: int) -> None:
        day_number = lead_days + 1
        super().__init__(entry, f"day_{day_number}")
        self._lead_days = lead_days
        self._attr_translation_key = NAMED_DAYS.get(lead_days, "later_day")
        self._attr_translation_placeholders = {"number": str(day_number)}

    @property
    def _day(self) -> date:
        return self.coordinator.data.today(self.coordinator.now) + timedelta(days=self._lead_days)

    @property
    def available(self) -> bool:
        return super().available and self._day in self.coordinator.data.energy_kwh

    @property
    def _shown(self) -> Forecast:
        forecast = self.coordinator.data
        return forecast.rounded_for_predbat(self._day) if self._lead_days == 0 else forecast

    @property
    def native_value(self) -> float:
        return round(self._shown.energy_kwh[self._day], KWH_DECIMALS)

    @property
    def extra_state_attributes(self) -> dict[str, Any]:
        return self._shown.details(self._day)
