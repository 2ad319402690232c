"""The addresses, and the published file behind each."""

from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from fusion_pipeline.config import Home
from fusion_pipeline.serve.health import ListedSite, health_of, parse_sites

EXPORT_TYPES = {".csv": "text/csv", ".json": "application/json"}
CACHED_FILES = 4


def published_app(home: Home) -> Starlette:
    """Answers GET and HEAD with the report, the exports, the list of sites and their health."""

    def listed_sites() -> dict[str, ListedSite]:
        return parse_sites(_read(home.exports, home.site_list_path.name))

    def once_published(path: Path, media_type: str) -> Response:
        content = _read(home.exports, path.name)
        if content is None:
            return PlainTextResponse("There is no forecast yet. Try again in a minute.\n", 503)
        return Response(content, media_type=media_type)

    def report(request: Request) -> Response:
        return once_published(home.report_path, "text/html")

    def site_list(request: Request) -> Response:
        return once_published(home.site_list_path, "application/json")

    def health(request: Request) -> Response:
        found = health_of(listed_sites(), datetime.now(UTC))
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
