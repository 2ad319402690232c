"""`fusion serve` and `fusion ui`, which run until they are stopped."""

import logging
import os
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from fusion_pipeline.cli.options import DEFAULT_HOME, HomeOption
from fusion_pipeline.util.errors import FusionError, InputError

if TYPE_CHECKING:
    from fusion_pipeline.config import Home
    from fusion_pipeline.serve.backup_keeper import BackupKeeper

POLL_INTERVAL_S = 0.5
# The UI has no login, so it is not offered to the network.
UI_HOST = "127.0.0.1"
WEBSERVER_MODULE = "fusion_pipeline.serve.webserver"


@contextmanager
def _noting_stop_signals() -> Iterator[Callable[[], bool]]:
    """Yields a function that tells whether Ctrl-C, SIGTERM or a closed terminal has asked to stop.

    Such a signal interrupts nothing, so a second one cannot cut the cleaning up short.
    """
    received: list[int] = []
    # A script's background job ignores SIGINT. Dagster would inherit that, and then ignore SIGTERM
    # too, so SIGINT always gets a handler. What `nohup` ignores stays ignored.
    signals = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signals.append(signal.SIGHUP)
    with ExitStack() as stack:
        for stop_signal in signals:
            previous = signal.signal(stop_signal, lambda number, frame: received.append(number))
            stack.callback(signal.signal, stop_signal, previous)
        yield lambda: bool(received)


def _keep_daemon_until(
    is_over: Callable[[], bool],
    home: "Home",
    gives_way: bool,
    backups: "BackupKeeper | None" = None,
) -> None:
    """Sees to it that the home has one daemon. If that is this process's, it ends on return."""
    from fusion_pipeline.serve.keeper import DaemonKeeper

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    with closing(DaemonKeeper(home, gives_way)) as keeper:
        while not is_over():
            keeper.tend()
            if backups:
                backups.tend()
            time.sleep(POLL_INTERVAL_S)


def serve(
    home_path: HomeOption = DEFAULT_HOME,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Any but loopback needs FUSION_TOKEN.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 8321,
    # Only the add-on sets it.
    ingress_proxy: Annotated[str | None, typer.Option(hidden=True)] = None,
) -> None:
    """Keep the forecast current, and serve the report and the exports."""
    _refuse_windows("serve")
    from fusion_pipeline.config import Home
    from fusion_pipeline.serve.access import take_token
    from fusion_pipeline.serve.backup_keeper import BackupKeeper
    from fusion_pipeline.serve.http import answering, listen, url_of
    from fusion_pipeline.serve.keeper import as_only_server

    home = Home.load(home_path)
    token = take_token()
    with (
        _noting_stop_signals() as is_stopped,
        as_only_server(home),
        listen(host, port, token) as listener,
        answering(home, listener, token, ingress_proxy) as server,
        closing(BackupKeeper(home)) as backups,
    ):
        print(f"Serving {home.path} at {url_of(listener)} (Ctrl-C stops it)", file=sys.stderr)
        _keep_daemon_until(
            lambda: is_stopped() or not server.is_alive(), home, gives_way=False, backups=backups
        )
        if not is_stopped():
            raise FusionError("the HTTP server has ended by itself")


def ui(
    home_path: HomeOption = DEFAULT_HOME,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 3000,
) -> None:
    """Serve Dagster's UI on this machine only. Runs the schedules unless `fusion serve` does."""
    _refuse_windows("ui")
    from fusion_pipeline.config import Home
    from fusion_pipeline.serve.keeper import DEFINITIONS_MODULE, ProcessGroup
    from fusion_pipeline.serve.ui_reloading import reloading

    home = Home.load(home_path)
    _require_free_port(port)

    options = [
        f"--module-name={DEFINITIONS_MODULE}",
        f"--host={UI_HOST}",
        f"--port={port}",
        "--dagster-log-level=warning",
        # After each reload, the old code server would warn that it is no longer needed.
        "--code-server-log-level=error",
    ]
    url = f"http://{UI_HOST}:{port}"
    print(f"Starting Dagster at {url} (Ctrl-C stops it)", file=sys.stderr)
    with (
        _noting_stop_signals() as is_stopped,
        reloading(home, url),
        closing(ProcessGroup(home, WEBSERVER_MODULE, options)) as webserver,
    ):
        _keep_daemon_until(
            lambda: is_stopped() or webserver.exit_status() is not None, home, gives_way=True
        )
        if not is_stopped():
            raise FusionError(f"Dagster's UI has ended with status {webserver.exit_status()}")


def _refuse_windows(command: str) -> None:
    """The daemon and its runs are started and ended as a process group, which Windows lacks."""
    if sys.platform == "win32":
        raise FusionError(
            f"`fusion {command}` does not work on Windows. Use the container, as "
            "docs/guides/container.md shows, or run Fusion in WSL."
        )


def _require_free_port(port: int) -> None:
    try:
        socket.create_server((UI_HOST, port)).close()
    except OSError as error:
        raise InputError(f"--port: cannot use {port}: {os.strerror(error.errno or 0)}") from None
