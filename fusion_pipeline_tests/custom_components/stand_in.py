"""As much of Home Assistant as the integration uses. checks/home_assistant tries the real one."""

import asyncio
import sys
from datetime import UTC, datetime
from enum import Enum
from types import ModuleType, SimpleNamespace
from unittest.mock import MagicMock

import aiohttp

ConfigEntryState = Enum("ConfigEntryState", "NOT_LOADED LOADED")


class UpdateFailedError(Exception):
    pass


class AuthFailedError(Exception):
    pass


class AlreadyConfiguredError(Exception):
    pass


class Generic:
    def __class_getitem__(cls, item):
        return cls


class ConfigEntry(Generic):
    def __init__(self, title, data):
        self.entry_id = title
        self.title = title
        self.data = data
        self.state = ConfigEntryState.NOT_LOADED
        self.on_unload = []

    def async_on_unload(self, undo):
        self.on_unload.append(undo)


class DataUpdateCoordinator(Generic):
    def __init__(self, hass, logger, *, config_entry, name, update_interval):
        self.listeners = []
        self.last_exception = None

    @property
    def last_update_success(self):
        return self.last_exception is None

    def async_add_listener(self, listener):
        self.listeners.append(listener)
        return lambda: self.listeners.remove(listener)

    def async_update_listeners(self):
        for listener in list(self.listeners):
            listener()

    async def async_refresh(self):
        try:
            self.data = await self._async_update_data()
            self.last_exception = None
        except (UpdateFailedError, AuthFailedError) as error:
            self.last_exception = error
        self.async_update_listeners()

    async def async_config_entry_first_refresh(self):
        self.data = await self._async_update_data()


class CoordinatorEntity(Generic):
    def __init__(self, coordinator):
        self.coordinator = coordinator


class SensorEntity:
    extra_state_attributes = None


class ConfigFlow:
    def __init_subclass__(cls, domain):
        pass

    def __init__(self, hass, reauth_entry=None):
        self.hass = hass
        self._get_reauth_entry = lambda: reauth_entry

    def add_suggested_values_to_schema(self, schema, values):
        return schema

    def async_show_form(self, step_id, data_schema, errors=None, description_placeholders=None):
        return SimpleNamespace(step_id=step_id, fields=data_schema, errors=errors or {})

    async def async_set_unique_id(self, unique_id):
        self.unique_id = unique_id

    def _abort_if_unique_id_configured(self):
        if self.unique_id in self.hass.entries:
            raise AlreadyConfiguredError

    def async_create_entry(self, title, data):
        self.hass.entries[self.unique_id] = ConfigEntry(title, data)
        return self.hass.entries[self.unique_id]

    def async_update_reload_and_abort(self, entry, data_updates):
        entry.data |= data_updates


class Hass:
    """Also its own `config_entries`. `states` and `attributes` are by the sensor's key."""

    def __init__(self):
        self.config_entries = self
        self.entries = {}
        self.states = {}
        self.attributes = {}
        self.sensors = []
        self.on_minute = []
        self._runner = asyncio.Runner()
        self.run = self._runner.run
        self.session = self.run(self._new_session())

    async def _new_session(self):
        return aiohttp.ClientSession()

    def close(self):
        self.run(self.session.close())
        self._runner.close()

    def strike_minute(self):
        for action in self.on_minute:
            action(datetime.now(UTC))

    def async_get_entry(self, entry_id):
        return next((entry for entry in self.entries.values() if entry.entry_id == entry_id), None)

    async def async_forward_entry_setups(self, entry, platforms):
        from custom_components.fusion import sensor

        await sensor.async_setup_entry(self, entry, self._add_sensors)
        entry.state = ConfigEntryState.LOADED

    def _add_sensors(self, sensors):
        for sensor in sensors:
            self.sensors.append(sensor)
            self._write_state(sensor)
            sensor.coordinator.async_add_listener(lambda sensor=sensor: self._write_state(sensor))

    def _write_state(self, sensor):
        _, _, key = sensor._attr_unique_id.partition("_")
        self.states[key] = sensor.native_value if sensor.available else "unavailable"
        self.attributes[key] = sensor.extra_state_attributes if sensor.available else None


def _track_minutes(hass, action, second):
    hass.on_minute.append(action)
    return lambda: hass.on_minute.remove(action)


MODULES = {
    "homeassistant": {},
    "homeassistant.components.sensor": {"SensorEntity": SensorEntity},
    "homeassistant.config_entries": {
        "ConfigEntry": ConfigEntry,
        "ConfigEntryState": ConfigEntryState,
        "ConfigFlow": ConfigFlow,
    },
    "homeassistant.const": {},
    "homeassistant.core": {"callback": lambda function: function},
    "homeassistant.exceptions": {"ConfigEntryAuthFailed": AuthFailedError},
    "homeassistant.helpers.aiohttp_client": {"async_get_clientsession": lambda hass: hass.session},
    "homeassistant.helpers.device_registry": {},
    "homeassistant.helpers.entity_platform": {},
    "homeassistant.helpers.event": {"async_track_utc_time_change": _track_minutes},
    "homeassistant.helpers.selector": {},
    "homeassistant.helpers.update_coordinator": {
        "CoordinatorEntity": CoordinatorEntity,
        "DataUpdateCoordinator": DataUpdateCoordinator,
        "UpdateFailed": UpdateFailedError,
    },
    "homeassistant.util.dt": {"utcnow": lambda: datetime.now(UTC)},
    "voluptuous": {"Schema": dict, "Required": str, "Optional": str, "In": list},
}


class Module(ModuleType):
    """A name that the stand-in leaves out is a constant or a type, so anything will do for it."""

    def __getattr__(self, name):
        if not name[0].isupper():
            raise AttributeError(name)
        return MagicMock(name=name)


def install():
    for name, content in MODULES.items():
        sys.modules[name] = Module(name)
        vars(sys.modules[name]).update(content)
