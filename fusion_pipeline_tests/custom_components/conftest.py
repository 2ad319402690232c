import json
from contextlib import ExitStack

import pytest

from fusion_pipeline.serve.http import answering, listen, url_of
from fusion_pipeline.util.text import write_atomically
from fusion_pipeline_tests.custom_components.stand_in import Hass
from fusion_pipeline_tests.homes import write_settings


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
        write_atomically(self.home.site_list_path, json.dumps(listed))
        for site in sites:
            write_atomically(self.home.exports / site / "home-assistant.json", json.dumps(export))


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
