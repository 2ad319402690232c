"""As much of Home Assistant as the integration uses. checks/home_assistant tries the real one."""

import asyncio
import json
import sys
from datetime import UTC, datetime
from enum import Enum
from types import ModuleType, SimpleNamespace
from unittest.mock import MagicMock
from zoneinfo import ZoneInfo

import aiohttp

ConfigEntryState = Enum("ConfigEntryState", "NOT_LOADED LOADED")
ZONE = ZoneInfo("Europe/Berlin")


class UpdateFailedError(Exception):
    pass


class AuthFailedError(Exception):
    pass


class AlreadyConfiguredError(Exception):
    pass


class TranslatedError(Exception):
    def __init__(self, translation_domain, translation_key, translation_placeholders=None):
        super().__init__(translation_key)


class Generic:
    def __class_getitem__(cls, item):
        return cls


class ConfigEntry(Generic):
    domain = "fusion"
    disabled_by = None
    source = "user"

    def __init__(self, title, data, unique_id=None):
        self.entry_id = title
        self.unique_id = unique_id
        self.reload_count = 0
        self.title = title
        self.data = data
        self.state = ConfigEntryState.NOT_LOADED
        self.on_unload = []

    def async_on_unload(self, undo):
        self.on_unload.append(undo)


class DataUpdateCoordinator(Generic):
    def __init__(self, hass, logger, *, config_entry, name, update_interval):
        self.hass = hass
        self.config_entry = config_entry
        self.name = name
        self.data = None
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

    @property
    def unique_id(self):
        return self._attr_unique_id


class Store:
    def __init__(self, hass, version, key):
        self._hass = hass
        self._key = key

    async def async_load(self):
        return json.loads(self._hass.storage.get(self._key, "null"))

    async def async_save(self, data):
        self._hass.storage[self._key] = json.dumps(data)
        self._hass.write_count += 1

    async def async_remove(self):
        del self._hass.storage[self._key]


class ConfigFlow:
    """`hass.start_flow` makes one."""

    unique_id = None

    def __init_subclass__(cls, domain):
        pass

    def _get_reauth_entry(self):
        return self.entry

    _get_reconfigure_entry = _get_reauth_entry

    def _async_current_entries(self, include_ignore):
        entries = self.hass.entries.values()
        return [entry for entry in entries if include_ignore or entry.source != "ignore"]

    def _async_in_progress(self, match_context):
        return [
            {"flow_id": flow, "context": {"source": flow.source}}
            for flow in self.hass.open_flows
            if flow is not self and flow.unique_id == match_context["unique_id"]
        ]

    def add_suggested_values_to_schema(self, schema, values):
        return schema

    def async_show_form(self, step_id, data_schema, errors=None, description_placeholders=None):
        self.hass.open_flows.add(self)
        return SimpleNamespace(step_id=step_id, fields=data_schema, errors=errors or {})

    async def async_set_unique_id(self, unique_id, raise_on_progress):
        self.unique_id = unique_id

    def _abort_if_unique_id_configured(self):
        if self.hass.async_entry_for_domain_unique_id("fusion", self.unique_id):
            raise AlreadyConfiguredError

    def async_abort(self, reason):
        self.hass.open_flows.discard(self)
        return reason

    def async_create_entry(self, title, data):
        self.hass.open_flows.discard(self)
        entry = ConfigEntry(title, data, self.unique_id)
        entry.entry_id = str(len(self.hass.entries))
        self.hass.entries[entry.entry_id] = entry
        return entry

    def async_update_reload_and_abort(
        self, entry, data_updates, reason=None, reload_even_if_entry_is_unchanged=True
    ):
        data = entry.data | data_updates
        if reload_even_if_entry_is_unchanged or data != entry.data:
            entry.reload_count += 1
        entry.data = data
        return self.async_abort(reason or f"{self.source}_successful")


class Hass:
    """Also its own `config_entries`, `services` and issue registry.

    `states` and `attributes` are by the sensor's key.
    """

    def __init__(self):
        self.config_entries = self
        self.services = self
        self.entries = {}
        self.open_flows = set()
        self.flow = SimpleNamespace(async_abort=self.open_flows.remove)
        self.actions = {}
        self.issues = {}
        self.storage = {}
        self.write_count = 0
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

    def async_entry_for_domain_unique_id(self, domain, unique_id):
        entries = self.entries.values()
        return next((entry for entry in entries if entry.unique_id == unique_id), None)

    def async_update_entry(self, entry, unique_id):
        entry.unique_id = unique_id

    def async_register(self, domain, name, action, schema, supports_response):
        self.actions[name] = action

    def call(self, name, **data):
        return self.run(self.actions[name](SimpleNamespace(data=data)))

    def start_flow(self, source, entry=None):
        from custom_components.fusion.config_flow import FusionConfigFlow

        flow = FusionConfigFlow()
        flow.hass = self
        flow.source = source
        flow.entry = entry
        return flow

    async def async_unload_platforms(self, entry, platforms):
        for undo in entry.on_unload:
            undo()
        entry.on_unload.clear()
        entry.state = ConfigEntryState.NOT_LOADED
        self.states.clear()
        return True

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


def _create_issue(hass, domain, issue_id, **fields):
    """As in the real registry, an issue that exists keeps what else it has, such as `ignored`."""
    hass.issues.setdefault((domain, issue_id), {}).update(fields)


MODULES = {
    "homeassistant": {},
    "homeassistant.components.diagnostics": {
        "async_redact_data": lambda data, keys: {key: data[key] for key in data.keys() - keys}
    },
    "homeassistant.components.sensor": {"SensorEntity": SensorEntity},
    "homeassistant.config_entries": {
        "ConfigEntry": ConfigEntry,
        "ConfigEntryState": ConfigEntryState,
        "ConfigFlow": ConfigFlow,
        "SOURCE_RECONFIGURE": "reconfigure",
    },
    "homeassistant.const": {},
    "homeassistant.core": {"callback": lambda function: function},
    "homeassistant.exceptions": {
        "ConfigEntryAuthFailed": AuthFailedError,
        "HomeAssistantError": TranslatedError,
        "ServiceValidationError": TranslatedError,
    },
    "homeassistant.helpers": {"config_validation": MagicMock()},
    "homeassistant.helpers.aiohttp_client": {"async_get_clientsession": lambda hass: hass.session},
    "homeassistant.helpers.device_registry": {},
    "homeassistant.helpers.entity_platform": {},
    "homeassistant.helpers.event": {"async_track_utc_time_change": _track_minutes},
    "homeassistant.helpers.issue_registry": {
        "IssueSeverity": SimpleNamespace(ERROR="error", WARNING="warning"),
        "async_create_issue": _create_issue,
        "async_delete_issue": lambda hass, domain, issue_id: hass.issues.pop((domain, issue_id)),
        "async_get": lambda hass: hass,
    },
    "homeassistant.helpers.selector": {},
    "homeassistant.helpers.service_info.hassio": {},
    "homeassistant.helpers.storage": {"Store": Store},
    "homeassistant.helpers.typing": {},
    "homeassistant.helpers.update_coordinator": {
        "CoordinatorEntity": CoordinatorEntity,
        "DataUpdateCoordinator": DataUpdateCoordinator,
        "UpdateFailed": UpdateFailedError,
    },
    "homeassistant.util.dt": {
        "as_local": lambda moment: moment.astimezone(ZONE),
        "as_utc": lambda moment: moment.replace(tzinfo=moment.tzinfo or ZONE).astimezone(UTC),
        "utcnow": lambda: datetime.now(UTC),
    },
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
