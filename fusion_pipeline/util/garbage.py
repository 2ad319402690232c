"""Python's garbage collector, set for a process that imports much and then does one job."""

import atexit
import gc


def collect_rarely() -> None:
    """Imports make half a million objects that live to the end. Scanning them costs over a second.

    So garbage is collected rarely, and not at all at the exit.
    """
    gc.set_threshold(50_000, 20, 100)
    atexit.register(gc.freeze)
