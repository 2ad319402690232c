"""Replaces a file that another program may be reading.

A rename is not enough for DuckDB: it reads a Parquet file's footer, opens the path again for the
data, and fails if that is now another file. It keeps the first one open meanwhile, so a file that
nobody has open is safe to replace. On Linux, a lease (see fcntl(2)) tells that.
"""

import os
import signal
import sys
import time
from pathlib import Path

# By judgement: DuckDB takes a few milliseconds for a month of one roof. A reader that takes longer
# has most likely made its second opening, and must not hold up the run.
READER_WAIT_S = 0.25


def replace_between_reads(draft: Path, path: Path) -> None:
    """Moves `draft` to `path`, if possible at a moment when nobody has that open."""
    deadline = time.monotonic() + READER_WAIT_S
    while time.monotonic() < deadline:
        try:
            _replace_under_lease(draft, path)
            draft.unlink()
            return
        except BlockingIOError:
            time.sleep(0.001)
        # There is no such file yet, or no leases or hard links here.
        except OSError:
            break
    draft.replace(path)


def _replace_under_lease(draft: Path, path: Path) -> None:
    """Links `path` to the draft. Raises BlockingIOError, with no change, if it is being read."""
    if sys.platform != "linux":
        raise OSError("only Linux has leases")
    import fcntl

    old, new = path.with_name(".old"), path.with_name(".new")
    try:
        for source, link in ((path, old), (draft, new)):
            link.unlink(missing_ok=True)
            os.link(source, link)
        with path.open("rb") as file:
            # The holder of a lease is signalled when another opens the file. SIGIO would end this
            # process, while SIGURG is ignored.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
            new.replace(path)
            if fcntl.fcntl(file, fcntl.F_GETLEASE) != fcntl.F_WRLCK:
                # A reader came just before the rename, and gets the old file once the lease ends.
                old.replace(path)
                raise BlockingIOError
    finally:
        old.unlink(missing_ok=True)
        new.unlink(missing_ok=True)
