"""Helps with the processes of `fusion serve` and `fusion ui`."""

import socket
import time
from contextlib import suppress

import psutil

from fusion_pipeline.serve.keeper import instance_folder

# This only keeps a broken test from hanging.
GIVES_UP_AFTER_S = 180


def wait_for(condition):
    """Returns the condition's first true value."""
    deadline_s = time.monotonic() + GIVES_UP_AFTER_S
    while not (value := condition()):
        assert time.monotonic() < deadline_s
        time.sleep(0.05)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def write_module(home, name, code):
    """A module that a ProcessGroup of this home can run."""
    (instance_folder(home) / f"{name}.py").write_text(code)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False
