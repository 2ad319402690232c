"""Progress and warnings on stderr."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn


class _ProgressHandler(logging.Handler):
    """On a terminal each step replaces the one before it. Elsewhere each gets a line."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self.progress = progress
        self.warned: set[str] = set()
        self.task = progress.add_task("Starting")

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            self._warn_once(message)
        elif self.progress.console.is_terminal:
            self.progress.update(self.task, description=message)
        else:
            self.progress.console.print(message)

    def _warn_once(self, message: str) -> None:
        for line in message.splitlines():
            if line not in self.warned:
                self.warned.add(line)
                self.progress.console.print(f"Warning: {line}", style="yellow")


@contextmanager
def showing_progress() -> Iterator[None]:
    """Shows the package's log on stderr while the block runs, with each warning only once."""
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    columns = (SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False))
    logger = logging.getLogger("fusion_pipeline")
    logger.setLevel(logging.INFO)
    progress = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    with progress:
        handler = _ProgressHandler(progress)
        logger.addHandler(handler)
        try:
            yield
        finally:
            logger.removeHandler(handler)
