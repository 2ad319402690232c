"""A stand-in for the Supervisor, between the add-on and a real Home Assistant.

It follows config.yaml, and has just the calls that ingress, discovery and the readings need.
"""

import asyncio
import secrets
import threading
import uuid
from pathlib import Path
from typing import Any, Self

import aiohttp
import yaml
from aiohttp import web

from checks.home_assistant.instance import URL as HOME_ASSISTANT_URL

MANIFEST = yaml.safe_load((Path(__file__).parents[2] / "config.yaml").read_text("utf-8"))
SLUG = f"local_{MANIFEST['slug']}"
# An address on loopback that nothing else here asks from.
ADDRESS = "127.0.0.2"
PORT = 8100
URL = f"http://{ADDRESS}:{PORT}"
ADD_ON_HOST = "127.0.0.1"
INGRESS_PATH = f"/api/hassio_ingress/{secrets.token_urlsafe()}/"

# Home Assistant takes an add-on's description only with all of these, though it reads few.
_SWITCHES = (
    "advanced available build icon logo update_available documentation auth_api docker_api "
    "full_access homeassistant_api host_network host_pid signed hassio_api detached protected "
    "host_ipc host_uts host_dbus changelog stdin gpio usb uart kernel_modules devicetree udev "
    "video audio auto_update watchdog system_managed"
)
_LISTS = "dns machine privileged services devices discovery"
_BLANKS = (
    "homeassistant url long_description schema network network_description webui ingress_entry "
    "audio_input audio_output system_managed_config_entry"
)
ADD_ON_INFO = {
    **dict.fromkeys(_SWITCHES.split(), False),
    **{key: [] for key in _LISTS.split()},
    **dict.fromkeys(_BLANKS.split()),
    **{key: MANIFEST[key] for key in ("name", "description", "version", "arch", "ingress")},
    "slug": SLUG,
    "hostname": ADD_ON_HOST,
    "ip_address": ADD_ON_HOST,
    "state": "started",
    "ingress_url": INGRESS_PATH,
    "ingress_port": MANIFEST["ingress_port"],
    "ingress_panel": True,
    "version_latest": MANIFEST["version"],
    "repository": "local",
    "stage": "stable",
    "apparmor": "default",
    "rating": 5,
    "hassio_role": "default",
    "boot": "auto",
    "boot_config": "auto",
    "startup": "application",
    "log_format": "plain",
    "options": {},
    "translations": {},
}
PANEL = {
    "title": MANIFEST["panel_title"],
    "icon": MANIFEST["panel_icon"],
    "admin": MANIFEST["panel_admin"],
    "enable": True,
}


class Supervisor:
    """Use it in a `with` block, and give it `home_assistant_token` before the add-on starts."""

    def __init__(self) -> None:
        self.add_on_token = secrets.token_hex()
        self.home_assistant_token = ""
        self.discovery: dict[str, Any] = {"addon": SLUG, "uuid": uuid.uuid4().hex}
        self._ingress_session = secrets.token_hex()

    def __enter__(self) -> Self:
        answers = {
            "/addons/{slug}/info": ADD_ON_INFO,
            "/discovery/{uuid}": self.discovery,
            "/ingress/panels": {"panels": {SLUG: PANEL}},
            "/ingress/session": {"session": self._ingress_session},
            "/ingress/validate_session": {},
        }

        async def answer(request: web.Request) -> web.Response:
            return _ok(answers[request.match_info.route.resource.canonical])

        app = web.Application()
        app.add_routes([web.route("*", path, answer) for path in answers])
        app.router.add_post("/discovery", self._discover)
        app.router.add_get("/core/api/websocket", self._relay_websocket)
        app.router.add_get("/ingress/{token}/{path:.*}", self._relay_ingress)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        self._runner = web.AppRunner(app, shutdown_timeout=1)
        self._run(self._runner.setup())
        self._run(web.TCPSite(self._runner, ADDRESS, PORT).start())
        return self

    def __exit__(self, *error: object) -> None:
        self._run(self._runner.cleanup())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    def _run(self, work: Any) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _discover(self, request: web.Request) -> web.Response:
        message = await request.json()
        is_add_on = request.headers.get("Authorization") == f"Bearer {self.add_on_token}"
        if not is_add_on or message["service"] not in MANIFEST["discovery"]:
            raise web.HTTPForbidden
        self.discovery.update(message)
        push = f"{HOME_ASSISTANT_URL}/api/hassio_push/discovery/{self.discovery['uuid']}"
        headers = {"Authorization": f"Bearer {self.home_assistant_token}"}
        async with aiohttp.request("POST", push, headers=headers, raise_for_status=True):
            return _ok({"uuid": self.discovery["uuid"]})

    async def _relay_websocket(self, request: web.Request) -> web.WebSocketResponse:
        """The add-on logs in with its token, which Home Assistant does not know."""
        add_on = web.WebSocketResponse()
        await add_on.prepare(request)
        address = f"{HOME_ASSISTANT_URL}/api/websocket"
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(address, max_msg_size=0) as core,
        ):
            await add_on.send_str(await core.receive_str())
            login = await add_on.receive_json()
            if login["access_token"] == self.add_on_token and MANIFEST["homeassistant_api"]:
                login["access_token"] = self.home_assistant_token
            await core.send_json(login)
            await asyncio.gather(_relay(add_on, core), _relay(core, add_on))
        return add_on

    async def _relay_ingress(self, request: web.Request) -> web.Response:
        if request.cookies.get("ingress_session") != self._ingress_session:
            raise web.HTTPUnauthorized
        url = f"http://{ADD_ON_HOST}:{MANIFEST['ingress_port']}/{request.match_info['path']}"
        connector = aiohttp.TCPConnector(local_addr=(ADDRESS, 0))
        async with aiohttp.ClientSession(connector=connector) as session:
            try:
                answer = await session.get(url, headers=request.headers)
            except aiohttp.ClientError:
                raise web.HTTPBadGateway from None
            body = await answer.read()
            # The body is no longer compressed. The Supervisor drops these headers too.
            headers = answer.headers.copy()
            for name in ("Content-Encoding", "Content-Length"):
                headers.pop(name, None)
            return web.Response(body=body, status=answer.status, headers=headers)


async def _relay(source: Any, target: Any) -> None:
    async for message in source:
        await target.send_str(message.data)
    await target.close()


def _ok(data: object) -> web.Response:
    return web.json_response({"result": "ok", "data": data})
