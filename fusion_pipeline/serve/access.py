"""Who may ask the HTTP server: the token, the ingress proxy, and the names of loopback."""

import base64
import binascii
import hmac
import ipaddress
import os
import re
from dataclasses import dataclass, field
from urllib.parse import parse_qsl

from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from fusion_pipeline.serve import solcast

TOKEN_VARIABLE = "FUSION_TOKEN"
# A watchdog has no token. This address tells it no more than a refusal would.
ALIVE_PATH = "/alive"
# With this challenge, a browser asks for a password.
CHALLENGE = {"WWW-Authenticate": 'Basic realm="Fusion", charset="UTF-8"'}
HOST_AND_PORT = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:]+))(?::\d+)?")


@dataclass(frozen=True)
class Access:
    """What a request must show. With `token` None, it needs none.

    Nor does one that comes from the address `ingress_proxy`, where Home Assistant has logged the
    user in. Anybody could send that proxy's headers, so they count for nothing.
    """

    is_loopback: bool
    token: bytes | None = field(repr=False)
    ingress_proxy: str | None = None

    def refusal(self, request: Request) -> Response | None:
        """The answer to a request that is not let in, and None for one that is."""
        is_from_proxy = request.client is not None and request.client.host == self.ingress_proxy
        if is_from_proxy or request.scope["path"] == ALIVE_PATH:
            return None
        # A web page can point its own name at 127.0.0.1, but the browser then sends that name.
        if self.is_loopback and not _names_loopback(request.headers.get("host", "")):
            return PlainTextResponse("Ask for this server as localhost or 127.0.0.1.\n", 400)
        if self.token is None:
            return None
        if hmac.compare_digest(_offered_token(request), self.token):
            return None
        return PlainTextResponse("The token is missing or wrong.\n", 401, CHALLENGE)


def guarded(app: ASGIApp, access: Access) -> ASGIApp:
    """The app, for just the HTTP requests that `access` lets in."""

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        answer = access.refusal(Request(scope)) or app
        await answer(scope, receive, send)

    return guard


def take_token() -> bytes | None:
    """The token, unless it is unset or blank. It leaves the environment, so no run inherits it."""
    token = os.environ.pop(TOKEN_VARIABLE, "").strip()
    return os.fsencode(token) or None


def _names_loopback(host_header: str) -> bool:
    """Any port will do, since a tunnel may have its own."""
    match = HOST_AND_PORT.fullmatch(host_header)
    if match is None:
        return False
    host = match["ipv6"] or match["name"]
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _offered_token(request: Request) -> bytes:
    """The token of Bearer or the password of Basic. It is empty if the request has none.

    Solcast's clients also send their key in the address, or as Basic's user name.
    """
    user, password = _credentials(request.headers.get("authorization", ""))
    if not request.scope["path"].startswith(solcast.PREFIX):
        return password
    # Latin-1 keeps each byte as it was sent.
    query = dict(parse_qsl(request.scope["query_string"].decode("latin-1"), encoding="latin-1"))
    return query.get("api_key", "").encode("latin-1") or password or user


def _credentials(authorization: str) -> tuple[bytes, bytes]:
    """The user and the password in that header. Bearer has only the latter."""
    # Starlette decodes headers as Latin-1, so this gives back the bytes that were sent.
    scheme, _, credentials = authorization.encode("latin-1").partition(b" ")
    if scheme.lower() == b"bearer":
        return b"", credentials.strip()
    if scheme.lower() != b"basic":
        return b"", b""
    try:
        user_and_password = base64.b64decode(credentials.strip(), validate=True)
    except binascii.Error:
        return b"", b""
    user, _, password = user_and_password.partition(b":")
    return user, password
