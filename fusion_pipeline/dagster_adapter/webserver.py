"""Has Dagster's UI serve the exports, since a browser follows no link from a page to a file."""

from pathlib import Path

from dagster_webserver.webserver import DagsterWebserver
from starlette.routing import BaseRoute, Mount
from starlette.staticfiles import StaticFiles

from fusion_pipeline.dagster_adapter.instance import EXPORTS_URL_PATH


def serve_exports(folder: Path) -> None:
    """Call it before the UI starts. The folder need not exist yet."""
    build_routes = DagsterWebserver.build_routes
    files = Mount(EXPORTS_URL_PATH, StaticFiles(directory=folder, check_dir=False))

    def with_files(self: DagsterWebserver) -> list[BaseRoute]:
        return [files, *build_routes(self)]

    DagsterWebserver.build_routes = with_files  # type: ignore[method-assign]
