import json
from contextlib import ExitStack
from datetime import datetime
from pathlib import Path

import pytest
import time_machine

from custom_components import fusion
from custom_components.fusion.energy import async_get_solar_forecast
from fusion_pipeline.serve.http import answering, listen, url_of
from fusion_pipeline.util.text import write_atomically
from fusion_pipeline_tests.custom_components.stand_in import ConfigEntry, Hass
from fusion_pipeline_tests.homes import write_settings

FOLDER = Path(fusion.__file__).parent
TEXTS = json.loads((FOLDER / "translations/en.json").read_text("utf-8"))
NOON = datetime.fromisoformat("2026-06-01T12:00+02:00")


class Server:
    """Fusion's own HTTP server, which keeps its port when it is started again."""

    def __init__(self, home):
        self.home = home
        self._port = 0
        self._running = ExitStack()

    def start(self, token=None):
        self.stop()
        listener = self._running.enter_context(listen("127.0.0.1", self._port, token))
        self._port = listener.getsockname()[1]
        self.url = url_of(listener)
        self._running.enter_context(answering(self.home, listener, token))

    def stop(self):
        self._running.close()

    def publish(self, export, sites=("roof",)):
        listed = {site: {"issued_at": None, "stale_at": None} for site in sites}
        if "id" in export:
            listed = {site: times | {"id": f"id of {site}"} for site, times in listed.items()}
        write_atomically(self.home.site_list_path, json.dumps(listed))
        for site in sites:
            write_atomically(self.home.exports / site / "home-assistant.json", json.dumps(export))


class Site:
    """An entry in Home Assistant that reads from the server, and the clock of both."""

    def __init__(self, hass, server, clock):
        self._hass = hass
        self._server = server
        self._clock = clock

    def set_up(self, export, name="roof"):
        self._server.publish(export, sites=[name])
        self._server.start()
        data = {"url": self._server.url, "token": "secret", "site": name}
        self.entry = ConfigEntry("Fusion", data, unique_id=f"{self._server.url}/{name}")
        self._hass.entries[self.entry.entry_id] = self.entry
        self._hass.run(fusion.async_setup(self._hass, {}))
        self._hass.run(fusion.async_setup_entry(self._hass, self.entry))

    def unload(self):
        self._hass.run(fusion.async_unload_entry(self._hass, self.entry))

    def reload(self):
        """As after a restart, the integration has only what it stored."""
        self.unload()
        self._hass.run(fusion.async_setup_entry(self._hass, self.entry))

    def poll(self, export=None):
        if export is not None:
            self._server.publish(export)
        self._hass.run(self.entry.runtime_data.async_refresh())

    def move_to(self, moment):
        self._clock.move_to(datetime.fromisoformat(moment).timestamp())
        self._hass.strike_minute()

    def dashboard_wh(self):
        return self._hass.run(async_get_solar_forecast(self._hass, "Fusion"))["wh_hours"]


@pytest.fixture
def site(hass, server):
    with time_machine.travel(NOON.timestamp(), tick=False) as clock:
        yield Site(hass, server, clock)


@pytest.fixture
def server(tmp_path):
    server = Server(write_settings(tmp_path, days=None))
    yield server
    server.stop()


@pytest.fixture
def hass():
    hass = Hass()
    yield hass
    hass.close()
