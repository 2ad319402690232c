"""The sensors: those that follow the clock, those of each day, and the count of problems.

Only the power and the remaining energy change each minute, and they have no attributes.
"""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import date, datetime, timedelta
from typing import Any

from homeassistant.components.sensor import SensorDeviceClass, SensorEntity, SensorStateClass
from homeassistant.const import EntityCategory, UnitOfEnergy, UnitOfPower
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.device_registry import DeviceEntryType, DeviceInfo
from homeassistant.helpers.entity_platform import AddEntitiesCallback
from homeassistant.helpers.update_coordinator import CoordinatorEntity

from .const import CONF_URL, DOMAIN
from .coordinator import FusionCoordinator, FusionEntry
from .forecast import HALF_HOUR, HOUR, KWH_DECIMALS, W_PER_KW, Forecast

PARALLEL_UPDATES = 0
NAMED_DAYS = {0: "today", 1: "tomorrow"}


async def async_setup_entry(
    hass: HomeAssistant, entry: FusionEntry, async_add_entities: AddEntitiesCallback
) -> None:
    added_ids: set[str] = set()

    @callback
    def add_new_sensors() -> None:
        """Fusion's horizon can grow, and Fusion can be upgraded, while Home Assistant runs."""
        if new := [sensor for sensor in _sensors(entry) if sensor.unique_id not in added_ids]:
            added_ids.update(sensor.unique_id for sensor in new)
            async_add_entities(new)

    add_new_sensors()
    entry.async_on_unload(entry.runtime_data.async_add_listener(add_new_sensors))


def _sensors(entry: FusionEntry) -> Iterator["FusionSensor"]:
    """All for which the last forecast has the data."""
    forecast = entry.runtime_data.data
    yield PowerSensor(entry, "power_now")
    yield RemainingSensor(entry, "remaining_today")
    yield HourSensor(entry, "this_hour", lead_hours=0)
    yield HourSensor(entry, "next_hour", lead_hours=1)
    for lead_days in NAMED_DAYS:
        yield PeakPowerSensor(entry, lead_days, "_peak_power")
        yield PeakTimeSensor(entry, lead_days, "_peak_time")
    for lead_days in range(len(forecast.energy_kwh)):
        yield DayEnergySensor(entry, lead_days)
    for quantile, days_kwh in forecast.quantiles_kwh.items():
        for lead_days in range(len(days_kwh)):
            yield QuantileSensor(entry, lead_days, quantile)
    if forecast.problems is not None:
        yield ProblemsSensor(entry, "problems")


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

    @property
    def native_value(self) -> float | None:
        energy_kwh = self._energy_kwh()
        return None if energy_kwh is None else round(energy_kwh, KWH_DECIMALS)

    def _energy_kwh(self) -> float | None:
        raise NotImplementedError


class RemainingSensor(EnergySensor):
    def _energy_kwh(self) -> float:
        return self.coordinator.data.remaining_kwh(self.coordinator.now)


class HourSensor(EnergySensor):
    _attr_suggested_display_precision = 2

    def __init__(self, entry: FusionEntry, key: str, lead_hours: int) -> None:
        super().__init__(entry, key)
        self._lead_hours = lead_hours

    def _energy_kwh(self) -> float | None:
        return self.coordinator.data.hour_kwh(self.coordinator.now + self._lead_hours * HOUR)


class DaySensor(FusionSensor):
    """Today has `lead_days` 0. Its name counts as Solcast and Predbat do: today is day 1."""

    def __init__(self, entry: FusionEntry, lead_days: int, suffix: str = "") -> None:
        day_number = lead_days + 1
        super().__init__(entry, f"day_{day_number}{suffix}")
        self._lead_days = lead_days
        self._attr_translation_key = NAMED_DAYS.get(lead_days, "later_day") + suffix
        self._attr_translation_placeholders = {"number": str(day_number)}

    @property
    def _day(self) -> date:
        return self.coordinator.data.today(self.coordinator.now) + timedelta(days=self._lead_days)

    @property
    def available(self) -> bool:
        return super().available and self._day in self.coordinator.data.energy_kwh


class DayEnergySensor(DaySensor, EnergySensor):
    # The recorder would otherwise keep 8 kB for each day with each new forecast.
    _unrecorded_attributes = frozenset({"detailedForecast", "detailedHourly"})

    @property
    def _shown(self) -> Forecast:
        forecast = self.coordinator.data
        return forecast.rounded_for_predbat(self._day) if self._lead_days == 0 else forecast

    def _energy_kwh(self) -> float:
        return self._shown.energy_kwh[self._day]

    @property
    def extra_state_attributes(self) -> dict[str, Any]:
        return self._shown.details(self._day)


class QuantileSensor(DaySensor, EnergySensor):
    def __init__(self, entry: FusionEntry, lead_days: int, quantile: str) -> None:
        super().__init__(entry, lead_days, f"_{quantile}")
        self._quantile = quantile

    def _energy_kwh(self) -> float | None:
        return self.coordinator.data.quantiles_kwh[self._quantile].get(self._day)


class PeakPowerSensor(DaySensor):
    _attr_device_class = SensorDeviceClass.POWER
    _attr_native_unit_of_measurement = UnitOfPower.WATT

    @property
    def native_value(self) -> int:
        return round(W_PER_KW * self.coordinator.data.peak(self._day).power_kw)


class PeakTimeSensor(DaySensor):
    """The middle of the highest half hour, which is when the power now reaches the peak."""

    _attr_device_class = SensorDeviceClass.TIMESTAMP

    @property
    def native_value(self) -> datetime | None:
        peak = self.coordinator.data.peak(self._day)
        return peak.start + HALF_HOUR / 2 if peak.power_kw > 0 else None


class ProblemsSensor(FusionSensor):
    _attr_entity_category = EntityCategory.DIAGNOSTIC
    _unrecorded_attributes = frozenset({"problems"})

    @property
    def available(self) -> bool:
        """It matters most when the others are unavailable."""
        return True

    @property
    def native_value(self) -> int:
        return len(self.coordinator.problems)

    @property
    def extra_state_attributes(self) -> dict[str, Any]:
        return {"problems": [asdict(problem) for problem in self.coordinator.problems]}
