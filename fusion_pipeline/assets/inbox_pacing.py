"""When a change in the inbox starts a run.

A file that somebody drops is read as soon as it has stopped changing. A logger, which writes all
the time, starts a run every 20 minutes.
"""

import hashlib
import json
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from fusion_pipeline.pipeline.ingest.listing import Listing

# One look finds a file, and the next that it is complete. That leaves most of a minute to start its
# run within two.
LOOKS_EVERY_S = 30
# The other limits are set by judgement. So many runs may follow each other at once, and then one
# more is earned with each pause.
BURST_RUNS = 4
PAUSE_S = 20 * 60
# An inbox that never rests is read all the same once it has been changing for so long.
MAX_SETTLING_S = 10 * 60
# Dagster stores the cursor with every tick, so it must stay small.
MAX_BUSY_FILES = 20


class Cursor(NamedTuple):
    """What the sensor remembers between its looks. Times are in epoch seconds.

    Attributes:
        run_for: The digest of the inbox at the last run.
        names: The digest of the files' names at the last run.
        busy_files: Those that were being written to at the last run, as a logger's are.
        seen: The digest of the inbox at the last look, while a change waits.
        is_adding: Whether that change adds or removes a file.
        changing_since_s: Since when each look has found a further change.
        adding_paused_until_s: When the pauses end that the runs for added and removed files owe.
        writing_paused_until_s: The same for other runs. It is kept apart, so that a logger does
            not hold up a new file.
    """

    run_for: str | None = None
    names: str | None = None
    busy_files: Collection[str] = ()
    seen: str | None = None
    is_adding: bool = False
    changing_since_s: float = 0
    adding_paused_until_s: float = 0
    writing_paused_until_s: float = 0

    @classmethod
    def of(cls, text: str | None) -> "Cursor":
        """Text that is no cursor, as from an older release or the UI, counts as none."""
        with suppress(ValueError, TypeError):
            return cls(**json.loads(text or ""))
        return cls()

    def as_text(self) -> str:
        return json.dumps(self._asdict())


class Look(NamedTuple):
    """The cursor after a look at the inbox. If no run is due, `reason` says why, and until when."""

    cursor: Cursor
    reason: str | None = None


def look_at(inbox: Listing, cursor: Cursor, now_s: float, timezone: str) -> Look:
    """Whether to start a run now. The very first look starts one, which owes no pause."""
    if _digest(inbox) == cursor.run_for:
        return Look(cursor._replace(seen=None), "The inbox is as it was.")
    after_run = _after_run(inbox, cursor, now_s)
    if cursor.run_for is None:
        return Look(after_run)

    is_adding = after_run.names != cursor.names
    # A new file does not wait for a logger's file to rest, which it never may.
    ignored = cursor.busy_files if is_adding else ()
    seen = _digest([file for name, file in inbox.files.items() if name not in ignored])
    has_rested = seen == cursor.seen
    is_new_change = has_rested or cursor.seen is None or is_adding != cursor.is_adding
    changing_since_s = now_s if is_new_change else min(cursor.changing_since_s, now_s)
    waiting = cursor._replace(seen=seen, is_adding=is_adding, changing_since_s=changing_since_s)

    field = "adding_paused_until_s" if is_adding else "writing_paused_until_s"
    paused_until_s = getattr(cursor, field)
    # A clock that was set back must not hold the runs up.
    if not now_s <= paused_until_s <= now_s + BURST_RUNS * PAUSE_S:
        paused_until_s = now_s
    allowed_at_s = paused_until_s - (BURST_RUNS - 1) * PAUSE_S
    settled_at_s = changing_since_s + MAX_SETTLING_S
    if now_s < allowed_at_s:
        return Look(
            waiting,
            "The inbox has started several runs of late. The next starts at the first look after "
            f"{clock_time(allowed_at_s, timezone)}.",
        )
    if not has_rested and now_s < settled_at_s:
        return Look(
            waiting,
            f"The inbox has changed. A run starts at {clock_time(now_s + LOOKS_EVERY_S, timezone)} "
            f"if it rests until then, and at {clock_time(settled_at_s, timezone)} in any case.",
        )
    return Look(after_run._replace(**{field: paused_until_s + PAUSE_S}))


def clock_time(moment_s: float, timezone: str) -> str:
    """Such as "14:07:00 CEST"."""
    return f"{datetime.fromtimestamp(moment_s, ZoneInfo(timezone)):%H:%M:%S %Z}"


def _after_run(inbox: Listing, cursor: Cursor, now_s: float) -> Cursor:
    busy_files = [
        name
        for name, file in inbox.files.items()
        if abs(now_s - file.changed_at_ns / 1e9) < LOOKS_EVERY_S
    ]
    return cursor._replace(
        run_for=_digest(inbox),
        names=_digest(list(inbox.files)),
        busy_files=busy_files[:MAX_BUSY_FILES],
        seen=None,
    )


def _digest(value: object) -> str:
    """It is short, since the UI shows the cursor."""
    return hashlib.blake2b(ascii(value).encode(), digest_size=8).hexdigest()
