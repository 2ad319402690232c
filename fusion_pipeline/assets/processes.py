"""Child processes that end together with all that they have started."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil

from fusion_pipeline.assets.instance import instance_folder
from fusion_pipeline.config import Home

# A run needs a moment to record that it was interrupted. Docker allows a stop ten seconds in all.
END_WAIT_S = 5
POLL_S = 0.05


class ProcessGroup:
    """A Python module that runs on the home's Dagster instance, as a process group of its own.

    Members stay in the group when their parent dies, so none is lost sight of.
    """

    def __init__(self, home: Home, module: str, arguments: list[str]) -> None:
        folder = instance_folder(home)
        self._leader = subprocess.Popen(
            [sys.executable, "-m", module, *arguments],
            cwd=folder,
            env=os.environ | {"FUSION_HOME": str(home.path), "DAGSTER_HOME": str(folder)},
            # Nothing is written to it. `end_with_parent` waits for it to close.
            stdin=subprocess.PIPE,
            start_new_session=True,
        )

    def exit_status(self) -> int | None:
        """That of the first process, and None while it runs."""
        return self._leader.poll()

    def close(self) -> None:
        """Asks all members to end, kills those that take too long, and waits for them."""
        for stop_signal in (signal.SIGTERM, signal.SIGKILL):
            # macOS refuses to signal a group of zombies.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._leader.pid, stop_signal)
            deadline_s = time.monotonic() + END_WAIT_S
            while self._has_members() and time.monotonic() < deadline_s:
                time.sleep(POLL_S)
        self._leader.communicate()

    def _has_members(self) -> bool:
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                is_member = os.getpgid(process.pid) == self._leader.pid
                if is_member and process.status() != psutil.STATUS_ZOMBIE:
                    return True
        return False


def end_with_parent() -> None:
    """For the first process of a ProcessGroup: kills the group if its parent is killed."""

    def wait_and_kill() -> None:
        # The lock of `sys.stdin` must not be held when Python exits, so this reads below it.
        os.read(sys.stdin.fileno(), 1)
        os.killpg(os.getpid(), signal.SIGKILL)

    threading.Thread(target=wait_and_kill, daemon=True).start()
