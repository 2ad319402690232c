"""`fusion ui`"""

import os
import socket
import sys
from contextlib import closing
from typing import Annotated

import typer

from fusion_pipeline.cli.options import DEFAULT_HOME, HomeOption
from fusion_pipeline.errors import FusionError, InputError

# The UI has no login, so it is not offered to the network.
HOST = "127.0.0.1"
WEBSERVER_MODULE = "fusion_pipeline.assets.webserver"


def ui(
    home_path: HomeOption = DEFAULT_HOME,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 3000,
) -> None:
    """Serve Dagster's UI on this machine only. Runs the schedules unless `fusion serve` does."""
    from fusion_pipeline.assets.instance import DEFINITIONS_MODULE
    from fusion_pipeline.assets.processes import ProcessGroup
    from fusion_pipeline.cli.standing import keep_daemon_until, noting_stop_signals
    from fusion_pipeline.config import Home

    home = Home.load(home_path)
    _require_free_port(port)

    options = [
        f"--module-name={DEFINITIONS_MODULE}",
        f"--host={HOST}",
        f"--port={port}",
        "--dagster-log-level=warning",
        "--code-server-log-level=warning",
    ]
    print(f"Starting Dagster at http://{HOST}:{port} (Ctrl-C stops it)", file=sys.stderr)
    with (
        noting_stop_signals() as is_stopped,
        closing(ProcessGroup(home, WEBSERVER_MODULE, options)) as webserver,
    ):
        keep_daemon_until(
            lambda: is_stopped() or webserver.exit_status() is not None, home, gives_way=True
        )
        if not is_stopped():
            raise FusionError(f"Dagster's UI has ended with status {webserver.exit_status()}")


def _require_free_port(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise InputError(f"--port: cannot use {port}: {os.strerror(error.errno or 0)}") from None
