"""Home Assistant's pages in Chromium, which is driven over its DevTools protocol."""

import base64
import json
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import httpx
from websockets.sync.client import ClientConnection, connect

from .expectations import expect, wait_until
from .instance import CLIENT_ID, REQUEST_TIMEOUT_S, TIME_ZONE, URL, HomeAssistant
from .processes import serving

DEVTOOLS_PORT = 9222
DRAW_TIMEOUT_S = 90
ANIMATION_S = 3
FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--window-size=1280,860",
    f"--remote-debugging-port={DEVTOOLS_PORT}",
)
# The frontend nests its elements in shadow roots, which a selector does not enter.
ELEMENTS = """(function search(root) {
    return [...root.querySelectorAll("*")].flatMap((element) =>
        [element, ...(element.shadowRoot ? search(element.shadowRoot) : [])]);
})(document)"""
DRAWS_FORECAST = f"""{ELEMENTS}.some((element) =>
    element.localName === "ha-chart-base"
        && element.data?.some((series) => series.id?.startsWith("forecast")))"""


class Page:
    def __init__(self, socket: ClientConnection) -> None:
        self._socket = socket
        self._ids = count(1)

    def call(self, method: str, **parameters: Any) -> dict[str, Any]:
        call_id = next(self._ids)
        self._socket.send(json.dumps({"id": call_id, "method": method, "params": parameters}))
        while True:
            message = json.loads(self._socket.recv(REQUEST_TIMEOUT_S))
            if message.get("id") == call_id:
                return message.get("result", {})

    def visit(self, path: str) -> None:
        self.call("Page.navigate", url=f"{URL}/{path}")

    def evaluate(self, expression: str) -> Any:
        """Its value, or None if it fails."""
        answer = self.call("Runtime.evaluate", expression=expression)
        return answer.get("result", {}).get("value")

    def photograph(self, picture: Path) -> None:
        time.sleep(ANIMATION_S)
        picture.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))


@contextmanager
def opened(hass: HomeAssistant, folder: Path) -> Iterator[Page]:
    """An empty page, in which the owner is logged in."""
    chromium = shutil.which("chromium")
    expect("chromium is on the PATH", chromium is not None)
    command = [str(chromium), *FLAGS, f"--user-data-dir={folder / 'chromium'}", "about:blank"]
    if os.geteuid() == 0:
        command.append("--no-sandbox")

    # The dashboard shows times in the browser's zone.
    variables = {"TZ": TIME_ZONE}
    with serving("Chromium", command, DEVTOOLS_PORT, folder / "chromium.log", variables):
        new_tab = f"http://127.0.0.1:{DEVTOOLS_PORT}/json/new"
        tab = httpx.put(new_tab, timeout=REQUEST_TIMEOUT_S).json()
        with connect(tab["webSocketDebuggerUrl"], max_size=None) as socket:
            page = Page(socket)
            page.call("Page.enable")
            page.call("Page.addScriptToEvaluateOnNewDocument", source=_login_script(hass))
            yield page


def photograph_energy_dashboard(hass: HomeAssistant, folder: Path, picture: Path) -> None:
    with opened(hass, folder) as page:
        page.visit("energy")
        claim = "the Energy dashboard draws the forecast"
        wait_until(claim, lambda: page.evaluate(DRAWS_FORECAST), DRAW_TIMEOUT_S)
        page.photograph(picture)


def _login_script(hass: HomeAssistant) -> str:
    """Stores the login where the frontend looks for it. As it has expired, it is renewed."""
    login = {**hass.login, "hassUrl": URL, "clientId": CLIENT_ID, "expires": 0}
    return f"localStorage.hassTokens = JSON.stringify({json.dumps(login)})"
