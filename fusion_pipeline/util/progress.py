"""How far a run has come: the steps report their progress, and a listener shows it.

Each report is also a sign that the run does not hang, and goes to the signal.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")
# It gets a step's name, and the share of that step that is done.
Listener = Callable[[str, float], None]
Signal = Callable[[], None]


class _Span(NamedTuple):
    """The work at hand is the part of `step` that begins at `first_share` and has `size`."""

    listener: Listener | None = None
    step: str = ""
    first_share: float = 0
    size: float = 1


_NO_LISTENER = _Span()
_span = ContextVar("span", default=_NO_LISTENER)
_signal: ContextVar[Signal | None] = ContextVar("signal", default=None)


@contextmanager
def signalled_by(signal: Signal | None) -> Iterator[None]:
    """Calls `signal` at any progress within the block, as far as that is made in this thread."""
    token = _signal.set(signal)
    try:
        yield
    finally:
        _signal.reset(token)


def signal() -> Signal | None:
    """The one that is in force."""
    return _signal.get()


def note() -> None:
    """Signals progress that is no share of a step."""
    if send := signal():
        send()


@contextmanager
def listened_to(listener: Listener) -> Iterator[None]:
    """Tells `listener` of the steps within the block, as far as they run in this thread."""
    with _within(_Span(listener)):
        yield


@contextmanager
def step(name: str) -> Iterator[None]:
    """The block is the whole step of this name."""
    with _within(_Span(_span.get().listener, name)):
        yield


@contextmanager
def part(start: int, stop: int, of: int) -> Iterator[None]:
    """The block does the units from `start` up to `stop`, `of` so many in the work at hand."""
    whole = _span.get()
    unit = whole.size / of
    first_share = whole.first_share + start * unit
    with _within(whole._replace(first_share=first_share, size=(stop - start) * unit)):
        yield


def through(step_name: str, items: Sequence[Item]) -> Iterator[Item]:
    """The items, whose handling is the whole step of this name."""
    span = _Span(_span.get().listener, step_name)
    for done, item in enumerate(items):
        _tell(span, done / len(items))
        yield item
        _tell(span, (done + 1) / len(items))


def counted(items: Iterable[Item], count: int) -> Iterator[Item]:
    """The `count` items. Each that comes means that its share of the work at hand is done."""
    span = _span.get()
    for done, item in enumerate(items, start=1):
        _tell(span, span.first_share + span.size * done / count)
        yield item


@contextmanager
def _within(span: _Span) -> Iterator[None]:
    token = _span.set(span)
    try:
        _tell(span, span.first_share)
        yield
        _tell(span, span.first_share + span.size)
    finally:
        _span.reset(token)


def _tell(span: _Span, share: float) -> None:
    note()
    if span.listener and span.step:
        span.listener(span.step, share)


# The steps in their order, and about how long each takes in a first run, relative to the others.
STEP_WEIGHTS = {
    "raw_inverter_logs": 1,
    "raw_weather": 1,
    "fetched_weather": 3,
    "roof_geometry": 1,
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
