"""The HTTP server of `fusion serve`. It serves the published files, and never opens the database.

In order: what `/health` says, the routes, and the socket with uvicorn on it.
"""

import errno
import ipaddress
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

import uvicorn
from pydantic import BaseModel
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from fusion_pipeline.config import Home
from fusion_pipeline.publish.problems import current_problems, shared_by_sites
from fusion_pipeline.publish.templates import template
from fusion_pipeline.serve import solcast
from fusion_pipeline.serve.access import ALIVE_PATH, TOKEN_VARIABLE, Access, guarded
from fusion_pipeline.serve.published import Issue, Published
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.heartbeat import Heartbeat
from fusion_pipeline.util.problems import Problem, gravest_first

# A fleet's answer lists only so many problems.
MAX_LISTED_PROBLEMS = 20


class Health(BaseModel):
    """The answer to `/health`. `age_s` is that of the oldest forecast, if there is any."""

    is_healthy: bool
    age_s: int | None
    problems: list[str]


def _health_of(sites: dict[str, Issue], stored: list[Problem], now: datetime) -> Health:
    """It is healthy if each site has a forecast that is not stale, and no problem is an error."""
    problems = [*stored]
    if not sites:
        problems.append(Problem("forecast_stale", "there is no forecast yet"))
    for name, site in sites.items():
        if problem := site.problem_of_age(now):
            problems.append(problem._replace(site=name))

    shown = shared_by_sites(gravest_first(problems))[:MAX_LISTED_PROBLEMS]
    issues = [site.issued_at for site in sites.values() if site.issued_at]
    return Health(
        is_healthy=all(problem.severity != "error" for problem in problems),
        age_s=max(round((now - min(issues)).total_seconds()), 0) if issues else None,
        problems=[f"{problem} [{problem.code}]" for problem in shown],
    )


# Only a page without a forecast has this mark. Users' text is escaped, so it has no such mark.
PROGRESS_MARK = b"<!-- progress -->"
# This is zlib's own default. Starlette's is slower.
GZIP_LEVEL = 6
EXPORT_TYPES = {".csv": "text/csv", ".json": "application/json"}


def _published_app(home: Home) -> Starlette:
    """Answers GET and HEAD with the report, the exports, the list of sites and their health."""
    published = Published(home)

    def once_published(path: Path, media_type: str) -> Response:
        content = published.read(path.name)
        if content is None:
            return PlainTextResponse("There is no forecast yet. Try again in a minute.\n", 503)
        return Response(content, media_type=media_type)

    def report(request: Request) -> Response:
        if page := published.read(home.report_path.name):
            return HTMLResponse(_with_progress(page, home))
        empty_page = template("page.html").render(problems="").encode()
        return HTMLResponse(_with_progress(empty_page, home), 503)

    def site_list(request: Request) -> Response:
        return once_published(home.site_list_path, "application/json")

    def problem_table(request: Request) -> Response:
        return once_published(home.problem_table_path, "text/csv")

    def health(request: Request) -> Response:
        found = _health_of(published.sites(), current_problems(home), datetime.now(UTC))
        return JSONResponse(found.model_dump(), 200 if found.is_healthy else 503)

    def export(request: Request) -> Response:
        site = request.path_params["site"]
        file = request.path_params["file"]
        media_type = EXPORT_TYPES.get(Path(file).suffix)
        # A site that has left the settings keeps its last files, and nothing renews them.
        if media_type and site in published.sites():
            content = published.read(site, file)
            if content is not None:
                return Response(content, media_type=media_type)
        return PlainTextResponse("Not Found", 404)

    app = Starlette(
        routes=[
            # An open page asks again every minute.
            Route("/", report, middleware=[Middleware(GZipMiddleware, compresslevel=GZIP_LEVEL)]),
            Route("/sites.json", site_list),
            Route("/problems.csv", problem_table),
            Route("/health", health),
            Route(ALIVE_PATH, lambda request: PlainTextResponse("Alive\n")),
            Route("/{site}/{file}", export),
            *solcast.routes(published),
        ]
    )
    app.router.redirect_slashes = False
    return app


def _with_progress(page: bytes, home: Home) -> bytes:
    """A page that awaits its first forecast shows how far the run has come."""
    if PROGRESS_MARK not in page:
        return page
    statuses = [heartbeat.status() for heartbeat in Heartbeat.all_named("", home.path / "dagster")]
    status = next(filter(None, statuses), None)
    return page.replace(PROGRESS_MARK, template("progress.html").render(status=status).encode())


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
    home: Home, listener: socket.socket, token: bytes | None, ingress_proxy: str | None = None
) -> Iterator[threading.Thread]:
    """Serves the home's published files until the block ends.

    Args:
        home: Only its `exports/`, its list of problems and its runs' progress are read.
        listener: From `listen`.
        token: What each request must show, as Bearer or as Basic's password. None lets all in.
        ingress_proxy: The address from which a request needs no token.

    Yields:
        The server's thread.
    """
    is_loopback = ipaddress.ip_address(listener.getsockname()[0]).is_loopback
    config = uvicorn.Config(
        guarded(_published_app(home), Access(is_loopback, token, ingress_proxy)),
        headers=HEADERS,
        lifespan="off",
        ws="none",
        # Else X-Forwarded-For could replace the address that a request comes from.
        proxy_headers=False,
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
