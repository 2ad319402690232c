"""The listening socket, and uvicorn on it."""

import errno
import ipaddress
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from fusion_pipeline.config import Home
from fusion_pipeline.errors import InputError
from fusion_pipeline.serve.access import TOKEN_VARIABLE, Access, guarded
from fusion_pipeline.serve.routes import published_app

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
    """Serves the home's published files, in the thread that it yields."""
    is_loopback = ipaddress.ip_address(listener.getsockname()[0]).is_loopback
    config = uvicorn.Config(
        guarded(published_app(home), Access(is_loopback, token)),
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
