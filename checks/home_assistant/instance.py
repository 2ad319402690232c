"""A new Home Assistant with the integration installed, and its two APIs."""

import json
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
from websockets.sync.client import connect

from .expectations import wait_until
from .processes import START_TIMEOUT_S, serving

PORT = 8123
URL = f"http://127.0.0.1:{PORT}"
CLIENT_ID = f"{URL}/"
REQUEST_TIMEOUT_S = 60
INTEGRATION = Path(__file__).parents[2] / "custom_components" / "fusion"
# The weather stand-in's sun is that of this place.
TIME_ZONE = "Europe/Brussels"
PLACE = {"latitude": 50.9, "longitude": 4.4, "time_zone": TIME_ZONE, "country": "BE"}
# There is no `default_config`, since it scans the network.
CONFIGURATION = {
    "homeassistant": PLACE,
    "http": {"server_host": "127.0.0.1", "server_port": PORT},
    "recorder": {"commit_interval": 0},
    "history": {},
    "energy": {},
}
# These settings have no place in configuration.yaml.
STORES = (
    # Without an adapter its mDNS resolver fails, and every HTTP client with it.
    {"key": "core.network", "version": 1, "data": {"configured_adapters": ["lo"]}},
    # Only the owner is left to onboard. The other steps add integrations that need the internet.
    {
        "key": "onboarding",
        "version": 4,
        "data": {"done": ["core_config", "analytics", "integration"]},
    },
)


class HomeAssistant:
    """`login` is what a browser stores, and `token` a long-lived access token."""

    def __init__(self, python: Path, folder: Path, variables: Mapping[str, str] | None) -> None:
        self.folder = folder
        self.log = folder / "output.log"
        self._python = python
        self._variables = variables
        self._running = ExitStack()

    def start(self) -> None:
        # With -P it loads the installed copy, and not the one in the working directory.
        program = [str(self._python), "-P", "-m", "homeassistant"]
        command = [*program, "--skip-pip", "--config", str(self.folder)]
        process = serving("Home Assistant", command, PORT, self.log, self._variables)
        self._running.enter_context(process)

    def stop(self) -> None:
        self._running.close()

    def restart(self) -> None:
        self.stop()
        self.start()
        self.wait_until_started()

    def onboard(self) -> None:
        wait_until("it offers its onboarding", _offers_onboarding, START_TIMEOUT_S)
        self.login = _create_owner()
        self.token: str = self.login["access_token"]
        self.token = self.command("auth/long_lived_access_token", client_name="Fusion", lifespan=1)

    def wait_until_started(self) -> None:
        def has_started() -> bool:
            # It listens before it has its API.
            with suppress(httpx.HTTPStatusError):
                return self.request("GET", "config")["state"] == "RUNNING"
            return False

        wait_until("it has started", has_started, START_TIMEOUT_S)

    def install(self, integration: Path) -> None:
        """It takes effect with the next start."""
        installed = self.folder / "custom_components" / "fusion"
        shutil.rmtree(installed, ignore_errors=True)
        shutil.copytree(integration, installed)

    def command(self, kind: str, **fields: Any) -> Any:
        """The result of one command of the WebSocket API."""
        with connect(f"ws://127.0.0.1:{PORT}/api/websocket", max_size=None) as socket:
            socket.recv(REQUEST_TIMEOUT_S)
            socket.send(json.dumps({"type": "auth", "access_token": self.token}))
            socket.recv(REQUEST_TIMEOUT_S)
            socket.send(json.dumps({"id": 1, "type": kind, **fields}))
            answer = json.loads(socket.recv(REQUEST_TIMEOUT_S))
        if not answer["success"]:
            raise RuntimeError(f"{kind}: {answer['error']}")
        return answer["result"]

    def request(self, method: str, path: str, body: dict[str, Any] | None = None) -> Any:
        """The answer of the REST API."""
        headers = {"Authorization": f"Bearer {self.token}"}
        return _request(method, f"api/{path}", json=body, headers=headers)


@contextmanager
def running_home_assistant(
    python: Path,
    folder: Path,
    variables: Mapping[str, str] | None = None,
    integration: Path = INTEGRATION,
) -> Iterator[HomeAssistant]:
    """`variables` are added to its environment."""
    hass = HomeAssistant(python, folder, variables)
    hass.install(integration)
    _write_settings(folder)
    try:
        hass.start()
        hass.onboard()
        hass.wait_until_started()
        # Unless the HTTP settings are confirmed, it restarts without them after five minutes.
        hass.command("http/config/promote")
        print(f"        Home Assistant {hass.command('get_config')['version']}")
        yield hass
    finally:
        hass.stop()


def _write_settings(folder: Path) -> None:
    # JSON is valid YAML.
    (folder / "configuration.yaml").write_text(json.dumps(CONFIGURATION), "utf-8")
    storage = folder / ".storage"
    storage.mkdir()
    for store in STORES:
        (storage / str(store["key"])).write_text(json.dumps(store), "utf-8")


def _offers_onboarding() -> bool:
    return httpx.get(f"{URL}/api/onboarding", timeout=REQUEST_TIMEOUT_S).is_success


def _create_owner() -> dict[str, Any]:
    owner = {
        "client_id": CLIENT_ID,
        "name": "Owner",
        "username": "owner",
        "password": secrets.token_hex(),
        "language": "en",
    }
    code = _request("POST", "api/onboarding/users", json=owner)["auth_code"]
    grant = {"grant_type": "authorization_code", "code": code, "client_id": CLIENT_ID}
    return _request("POST", "auth/token", data=grant)


def _request(method: str, path: str, **options: Any) -> Any:
    response = httpx.request(method, f"{URL}/{path}", timeout=REQUEST_TIMEOUT_S, **options)
    return response.raise_for_status().json()
