"""`fusion ui`"""

import os
import signal
import socket
import sys
from typing import Annotated

import typer

from fusion_pipeline.cli.options import DEFAULT_HOME, HomeOption
from fusion_pipeline.errors import InputError

# The UI has no login, so it is not offered to the network.
HOST = "127.0.0.1"


def ui(
    home_path: HomeOption = DEFAULT_HOME,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 3000,
) -> None:
    """Serve Dagster's UI and run the daily schedule. Listens on this machine only."""
    from fusion_pipeline.config import Home

    home = Home.load(home_path)
    _require_free_port(port)

    from fusion_pipeline.assets.launch import instance_folder

    instance = instance_folder(home)
    os.environ.update(FUSION_HOME=str(home.path), DAGSTER_HOME=str(instance))
    os.chdir(instance)
    address = f"http://{HOST}:{port}"
    print(f"Starting Dagster at {address} (Ctrl-C stops it)", file=sys.stderr, flush=True)
    # A script's background job ignores SIGINT, and Dagster would then ignore SIGTERM too.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.execv(sys.executable, _dagster_command(port))


def _require_free_port(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        raise InputError(f"--port: cannot use {port}: {os.strerror(error.errno or 0)}") from None


def _dagster_command(port: int) -> list[str]:
    # The successor that this warning names, `dg dev`, needs a Dagster project folder.
    python = [sys.executable, "-W", "ignore:Function `dev_command` is superseded"]
    dagster = ["-m", "dagster", "dev", "--module-name", "fusion_pipeline.definitions"]
    options = ["--host", HOST, "--port", str(port), "--log-level", "warning"]
    return python + dagster + options
