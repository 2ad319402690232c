"""How far a run has come. The work tells, and whoever shows it listens."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")
# It gets a step's name, and the share of that step that is done.
Listener = Callable[[str, float], None]


class _Span(NamedTuple):
    """The work at hand is the part of `step` that begins at `first_share` and has `size`."""

    listener: Listener | None = None
    step: str = ""
    first_share: float = 0
    size: float = 1


_UNHEARD = _Span()
_span = ContextVar("span", default=_UNHEARD)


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
def part(position: int, count: int) -> Iterator[None]:
    """The block is one of `count` equal parts of the work at hand."""
    whole = _span.get()
    size = whole.size / count
    with _within(whole._replace(first_share=whole.first_share + position * size, size=size)):
        yield


def counted(items: Iterable[Item], count: int) -> Iterator[Item]:
    """The items, each of which means that one of `count` equal parts is done."""
    for position, item in enumerate(items):
        with part(position, count):
            pass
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
    if span.listener and span.step:
        span.listener(span.step, share)
