"""The HTTP server of `fusion serve`. It serves the published files, and never opens the database.

In order: who may ask, what `/health` says, the routes, and the socket with uvicorn on it.
"""

import base64
import binascii
import errno
import hmac
import ipaddress
import os
import re
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from pathlib import Path

import uvicorn
from pydantic import AwareDatetime, BaseModel, TypeAdapter, ValidationError
from starlette.applications import Starlette
from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from fusion_pipeline.config import Home
from fusion_pipeline.publish.problems import current_problems, shared_by_sites
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.problems import Problem, gravest_first

TOKEN_VARIABLE = "FUSION_TOKEN"
# With this challenge, a browser asks for a password.
CHALLENGE = {"WWW-Authenticate": 'Basic realm="Fusion", charset="UTF-8"'}
HOST_AND_PORT = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:]+))(?::\d+)?")


@dataclass(frozen=True)
class Access:
    """What a request must show. With `token` None, it needs none."""

    is_loopback: bool
    token: bytes | None = field(repr=False)

    def refusal(self, headers: Headers) -> Response | None:
        """The answer to a request that is not let in, and None for one that is."""
        # A web page can point its own name at 127.0.0.1, but the browser then sends that name.
        if self.is_loopback and not _names_loopback(headers.get("host", "")):
            return PlainTextResponse("Ask for this server as localhost or 127.0.0.1.\n", 400)
        if self.token is None:
            return None
        if hmac.compare_digest(_offered_token(headers.get("authorization", "")), self.token):
            return None
        return PlainTextResponse("The token is missing or wrong.\n", 401, CHALLENGE)


def _guarded(app: ASGIApp, access: Access) -> ASGIApp:
    """The app, for just the HTTP requests that `access` lets in."""

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        answer = access.refusal(Headers(scope=scope)) or app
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


def _offered_token(authorization: str) -> bytes:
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


# A fleet's answer lists only so many problems.
MAX_LISTED_PROBLEMS = 20
# A forecast may be stamped a moment ahead, as when a clock is corrected by a few seconds.
CLOCK_SLACK = timedelta(minutes=5)


class ListedSite(BaseModel):
    """A site in `sites.json`. Both times are None until it has a forecast."""

    issued_at: AwareDatetime | None
    stale_at: AwareDatetime | None


class Health(BaseModel):
    """The answer to `/health`. `age_s` is that of the oldest forecast, if there is any."""

    is_healthy: bool
    age_s: int | None
    problems: list[str]


SITE_LIST = TypeAdapter(dict[str, ListedSite])


def _parse_sites(site_list: bytes | None) -> dict[str, ListedSite]:
    """The sites in the content of `sites.json`. A missing or damaged file lists none."""
    try:
        return SITE_LIST.validate_json(site_list or b"{}")
    except ValidationError:
        return {}


def _health_of(sites: dict[str, ListedSite], stored: list[Problem], now: datetime) -> Health:
    """It is healthy if each site has a forecast that is not stale, and no problem is an error."""
    problems = [*stored]
    if not sites:
        problems.append(Problem("forecast_stale", "there is no forecast yet"))
    for name, site in sites.items():
        if problem := _problem_of_age(site, now):
            problems.append(problem._replace(site=name))

    shown = shared_by_sites(gravest_first(problems))[:MAX_LISTED_PROBLEMS]
    issues = [site.issued_at for site in sites.values() if site.issued_at]
    return Health(
        is_healthy=all(problem.severity != "error" for problem in problems),
        age_s=max(round((now - min(issues)).total_seconds()), 0) if issues else None,
        problems=[f"{problem} [{problem.code}]" for problem in shown],
    )


def _problem_of_age(site: ListedSite, now: datetime) -> Problem | None:
    """These are never stored, since they arise while nothing runs."""
    if site.issued_at is None or site.stale_at is None:
        return Problem("forecast_stale", "there is no forecast yet")
    if site.issued_at > now + CLOCK_SLACK:
        stamp = site.issued_at.isoformat()
        return Problem("clock_wrong", f"the forecast is stamped {stamp}, which is yet to come")
    if now > site.stale_at:
        return Problem("forecast_stale", f"the forecast is stale since {site.stale_at.isoformat()}")
    return None


EXPORT_TYPES = {".csv": "text/csv", ".json": "application/json"}
CACHED_FILES = 4


def _published_app(home: Home) -> Starlette:
    """Answers GET and HEAD with the report, the exports, the list of sites and their health."""

    def listed_sites() -> dict[str, ListedSite]:
        return _parse_sites(_read(home.exports, home.site_list_path.name))

    def once_published(path: Path, media_type: str) -> Response:
        content = _read(home.exports, path.name)
        if content is None:
            return PlainTextResponse("There is no forecast yet. Try again in a minute.\n", 503)
        return Response(content, media_type=media_type)

    def report(request: Request) -> Response:
        return once_published(home.report_path, "text/html")

    def site_list(request: Request) -> Response:
        return once_published(home.site_list_path, "application/json")

    def problem_table(request: Request) -> Response:
        return once_published(home.problem_table_path, "text/csv")

    def health(request: Request) -> Response:
        found = _health_of(listed_sites(), current_problems(home), datetime.now(UTC))
        return JSONResponse(found.model_dump(), 200 if found.is_healthy else 503)

    def export(request: Request) -> Response:
        site = request.path_params["site"]
        file = request.path_params["file"]
        media_type = EXPORT_TYPES.get(Path(file).suffix)
        # A site that has left the settings keeps its last files, and nothing renews them.
        if media_type and site in listed_sites():
            content = _read(home.exports, site, file)
            if content is not None:
                return Response(content, media_type=media_type)
        return PlainTextResponse("Not Found", 404)

    app = Starlette(
        routes=[
            Route("/", report),
            Route("/sites.json", site_list),
            Route("/problems.csv", problem_table),
            Route("/health", health),
            Route("/{site}/{file}", export),
        ]
    )
    app.router.redirect_slashes = False
    return app


def _read(exports: Path, *names: str) -> bytes | None:
    """The content of a plain file in `exports`. None if it is absent, hidden or behind a link.

    It is read in one go. Starlette's FileResponse takes the size before it opens the file, and a
    run may replace the file in between.
    """
    if any(name.startswith(".") for name in names):
        return None
    try:
        path = exports.resolve().joinpath(*names)
        if not path.is_file() or path.resolve() != path:
            return None
        status = path.stat()
        return _content(path, (status.st_ino, status.st_ctime_ns, status.st_size))
    except OSError:
        return None


@lru_cache(maxsize=CACHED_FILES)
def _content(path: Path, version: tuple[int, ...]) -> bytes:
    """Reads a file once for each `version` of it. The report has some megabytes."""
    return path.read_bytes()


HEADERS = [("Cache-Control", "no-store"), ("X-Content-Type-Options", "nosniff")]
# At the end, a slow download gets this long to finish.
LAST_ANSWERS_WAIT_S = 2


def listen(host: str, port: int, token: bytes | None) -> socket.socket:
    """A listening socket. Raises InputError if it cannot be had, or would be open to others."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(f"--host: {host!r} is not an address of this machine") from None
    # Of the addresses of a name such as localhost, more clients reach the IPv4 one.
    family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    if token is None and not ipaddress.ip_address(address[0]).is_loopback:
        raise InputError(
            f"--host: other machines can reach {host}, so set {TOKEN_VARIABLE} to a long secret"
        )
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        if error.errno in (errno.EADDRINUSE, errno.EACCES):
            raise InputError(f"--port: cannot use {port}: {cause}") from None
        raise InputError(f"--host: cannot use {host}: {cause}") from None


def url_of(listener: socket.socket) -> str:
    """The address of the report on this socket."""
    host, port, *_ = listener.getsockname()
    if listener.family == socket.AF_INET6:
        host = f"[{host}]"
    return f"http://{host}:{port}"


@contextmanager
def answering(
    home: Home, listener: socket.socket, token: bytes | None
) -> Iterator[threading.Thread]:
    """Serves the home's published files until the block ends.

    Args:
        home: Only its `exports/` and its list of problems are read.
        listener: From `listen`.
        token: What each request must show, as Bearer or as Basic's password. None lets all in.

    Yields:
        The server's thread.
    """
    is_loopback = ipaddress.ip_address(listener.getsockname()[0]).is_loopback
    config = uvicorn.Config(
        _guarded(_published_app(home), Access(is_loopback, token)),
        headers=HEADERS,
        lifespan="off",
        ws="none",
        # A client may put the token in the address by mistake, so requests are not logged.
        access_log=False,
        log_config=None,
        log_level="error",
        timeout_graceful_shutdown=LAST_ANSWERS_WAIT_S,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],))
    thread.start()
    try:
        yield thread
    finally:
        server.should_exit = True
        thread.join()
