"""Progress and warnings on stderr."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Column

from fusion_pipeline.util.progress import Estimate, listened_to

BAR_WIDTH = 20


class _ProgressHandler(logging.Handler):
    """On a terminal each step replaces the one before it. Elsewhere each gets a line."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self.progress = progress
        self.warned: set[str] = set()
        self.estimate = Estimate()
        self.task = progress.add_task("Starting", total=1, time_left="")

    def advance(self, step: str, share: float) -> None:
        self.estimate.note(step, share)
        self.progress.update(
            self.task, completed=self.estimate.share_done, time_left=self.estimate.time_left
        )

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
    """Shows the package's log on stderr while the block runs, with each warning only once.

    A terminal also gets a bar, and the time left.
    """
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    text = "{task.fields[time_left]} {task.description}"
    columns = (
        SpinnerColumn(),
        TimeElapsedColumn(),
        BarColumn(BAR_WIDTH),
        TextColumn(text, markup=False, table_column=Column(no_wrap=True, ratio=1)),
    )
    logger = logging.getLogger("fusion_pipeline")
    logger.setLevel(logging.INFO)
    progress = Progress(
        *columns, console=console, transient=True, expand=True, disable=not console.is_terminal
    )
    with progress:
        handler = _ProgressHandler(progress)
        logger.addHandler(handler)
        try:
            with listened_to(handler.advance):
                yield
        finally:
            logger.removeHandler(handler)
