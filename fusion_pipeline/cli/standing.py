"""What the commands that run until they are stopped have in common."""

import logging
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fusion_pipeline.config import Home

LOOKS_EVERY_S = 0.5


@contextmanager
def noting_stop_signals() -> Iterator[Callable[[], bool]]:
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


def keep_daemon_until(is_over: Callable[[], bool], home: "Home", gives_way: bool) -> None:
    """Sees to it that the home has one daemon. If that is this process's, it ends on return."""
    from fusion_pipeline.assets.keeper import DaemonKeeper

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    with closing(DaemonKeeper(home, gives_way)) as keeper:
        while not is_over():
            keeper.tend()
            time.sleep(LOOKS_EVERY_S)
