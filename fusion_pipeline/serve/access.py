"""Who may ask the HTTP server: the token, and the names that loopback answers to."""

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
# With this challenge, a browser asks for a password.
CHALLENGE = {"WWW-Authenticate": 'Basic realm="Fusion", charset="UTF-8"'}
HOST_AND_PORT = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:]+))(?::\d+)?")


@dataclass(frozen=True)
class Access:
    """What a request must show. With `token` None, it needs none."""

    is_loopback: bool
    token: bytes | None = field(repr=False)

    def refusal(self, request: Request) -> Response | None:
        """The answer to a request that is not let in, and None for one that is."""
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
    """Solcast's clients may put it into the address. Elsewhere only the header counts."""
    if request.scope["path"].startswith(solcast.PREFIXES):
        # Latin-1 keeps each byte as it was sent.
        query = dict(parse_qsl(request.scope["query_string"].decode("latin-1"), encoding="latin-1"))
        if "api_key" in query:
            return query["api_key"].encode("latin-1")
    return _token_in(request.headers.get("authorization", ""))


def _token_in(authorization: str) -> bytes:
    """The token of Bearer or the password of Basic. It is empty if the header has neither."""
    # Starlette decodes headers as Latin-1, so this gives back the bytes that were sent.
    scheme, _, credentials = authorization.encode("latin-1").partition(b" ")
    if scheme.lower() == b"bearer":
        return credentials.strip()
    if scheme.lower() != b"basic":
        return b""
    try:
        user_and_password = base64.b64decode(credentials.strip(), validate=True)
    except binascii.Error:
        return b""
    _, _, password = user_and_password.partition(b":")
    return password
