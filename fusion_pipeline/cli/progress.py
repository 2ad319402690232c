"""Progress and warnings on stderr."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Column

from fusion_pipeline.util.progress import listened_to

# The steps in their order, and about how long each takes in a first run, relative to the others.
STEP_WEIGHTS = {
    "raw_inverter_logs": 1,
    "raw_weather": 1,
    "fetched_weather": 3,
    "solar_days": 1,
    "gti_forecasts": 1,
    "daily_production": 1,
    "roof_levels": 2,
    "ai_forecasts": 12,
    "fusion_weights": 1,
    "daily_scale": 1,
    "forecasts": 1,
    "forecast_uncertainty": 1,
    "live_forecasts": 1,
    "exports": 1,
}
# Before so much time has passed, the pace says too little.
MIN_S_FOR_AN_ESTIMATE = 2
BAR_WIDTH = 20


class Estimate:
    """How much of a run is done. A step that is passed over does not count."""

    def __init__(self) -> None:
        self._shares: dict[str, float] = {}
        self._began_at_s: float | None = None

    def note(self, step: str, share: float) -> None:
        """Notes that this share of the step is done."""
        if step in STEP_WEIGHTS:
            self._shares[step] = max(share, self._shares.get(step, 0))
            if self._began_at_s is None:
                self._began_at_s = time.monotonic()

    @property
    def share_done(self) -> float:
        steps = list(STEP_WEIGHTS)
        furthest = max(map(steps.index, self._shares), default=0)
        counted = {*self._shares, *steps[furthest:]}
        done = sum(STEP_WEIGHTS[step] * share for step, share in self._shares.items())
        return done / sum(STEP_WEIGHTS[step] for step in counted)

    @property
    def time_left(self) -> str:
        """In words, at the pace so far. It is empty while that is unknown, and at the end."""
        if self._began_at_s is None or not 0 < self.share_done < 1:
            return ""
        elapsed_s = time.monotonic() - self._began_at_s
        if elapsed_s < MIN_S_FOR_AN_ESTIMATE:
            return ""
        left_s = elapsed_s * (1 - self.share_done) / self.share_done
        return f"about {timedelta(seconds=round(left_s))} left"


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
