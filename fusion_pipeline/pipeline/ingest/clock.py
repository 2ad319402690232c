"""Notices a wrong clock, and sets aside what the runs under it have fetched and issued.

Each run is listed with the time on its clock, and its rows carry its number. A run always trusts
its own clock. Of the earlier runs it reads those on its timeline: the best chain of rising times
that ends with itself. A service's `Date` header is a witness for or against a run's clock.
docs/explanation/clock.md has the rules.
"""

import logging
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from itertools import groupby, pairwise

import numpy as np

from fusion_pipeline.config import Config
from fusion_pipeline.config.services import services_giving
from fusion_pipeline.store import runs as stored
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.runs import Run
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.problems import Problem

log = logging.getLogger(__name__)

# All of these are by judgement. Clocks that differ by less than this agree.
SLACK = timedelta(minutes=15)
# A witness sets runs aside only for a larger error. A smaller one does less harm than their loss.
GRAVE_ERROR = timedelta(hours=12)
# A run so soon after another is taken to have the same clock. Each service is asked again by then.
SAME_CLOCK_FOR = timedelta(hours=12)
# A witness that has been silent for so long may be gone, and its word no longer stands.
WORD_STANDS_FOR = timedelta(days=3)
# A log that is kept up ends no longer before the clock than this.
LOG_FRESH_FOR = timedelta(days=2)
# These often run on the same computer, and so on the same clock.
LOCAL_WITNESSES = {service.name for service in services_giving("production")}
ADVICE = (
    "Check its date and time, and its time synchronisation (NTP). Once the clock is right, Fusion "
    "sets aside by itself what it made under a wrong one."
)


def read_clock(config: Config, database: Database, is_input: bool = False) -> None:
    """Lists a new run, unless the last one is still going and its time is near the clock's.

    A run is over for an input step once it has been checked. Dagster takes those in any order.
    """
    with database.reading() as session:
        last = stored.last_run(session)
    is_over = last is not None and is_input and last.is_checked
    if last and not is_over and abs(datetime.now(UTC) - last.clock_at) <= SLACK:
        return
    with database.write_lock(), database.writing() as session:
        now = datetime.now(UTC)
        runs = stored.open_runs(session)
        if not runs:
            # An older format did not list its runs.
            stored.adopt_later_rows(session, now + SLACK)
        _save(session, config, next_run(runs, now))
        stored.settle_old_runs(session)


def next_run(runs: Sequence[Run], now: datetime) -> Run:
    """The run after these. What was wrong then still is, unless the clock may have been set."""
    if not runs:
        return Run(1, now)
    last = runs[-1]
    run = Run(last.run_number + 1, now)
    if not -SLACK <= now - last.clock_at < max(abs(_error(last)), SAME_CLOCK_FOR) - SLACK:
        return run
    word = _last_witnessed(runs)
    if word and _is_contradicted(last) and now - word.clock_at < WORD_STANDS_FOR:
        return run._replace(error_s=last.error_s)
    return run


def hear_witness(session: Session, config: Config, service: str, error: timedelta | None) -> bool:
    """Notes how far the clock is ahead of the service's. Returns whether other runs count now."""
    present = stored.last_run(session)
    if error is None or present is None or (present.witness == service and _is_confirmed(present)):
        return False
    heard = present._replace(witness=service, error_s=error.total_seconds())
    return not is_outranked(heard, stored.open_runs(session)) and _save(session, config, heard)


def is_outranked(heard: Run, runs: Sequence[Run]) -> bool:
    """Whether another witness, which is more credible, has spoken a short while before.

    One on the internet goes before a local one. Then one that confirms the clock goes first, since
    two wrong clocks do not agree by chance.
    """

    def rank(run: Run) -> tuple[bool, bool]:
        return run.witness not in LOCAL_WITNESSES, _is_confirmed(run)

    last = _last_witnessed(runs) or heard
    is_recent = -SLACK <= heard.clock_at - last.clock_at <= SAME_CLOCK_FOR
    return last.witness != heard.witness and is_recent and rank(last) > rank(heard)


def check_clock(database: Database) -> list[Problem]:
    """Notes how the clock stands to the log, and returns its problem if it has one.

    It is called once the inbox is read and the services are asked.
    """
    with database.write_lock(), database.writing() as session:
        # A database that was restored during the run may list none.
        *earlier, present = stored.open_runs(session) or [Run(1, datetime.now(UTC))]
        logged_until = stored.logged_until(session)
        fits_log = bool(logged_until and -SLACK <= present.clock_at - logged_until <= LOG_FRESH_FOR)
        present = present._replace(fits_log=fits_log, is_checked=True)
        stored.save_run(session, present)
    problem = problem_of([*earlier, present])
    return [problem] if problem else []


def _save(session: Session, config: Config, present: Run) -> bool:
    """Stores the present run, and judges all others anew. Returns whether any verdict changed."""
    stored.save_run(session, present)
    runs = stored.open_runs(session)
    trusted = set(timeline(runs))
    switched = [run for run in runs if run.is_trusted != (run in trusted)]
    if switched:
        # The day before covers every time zone.
        first = min(run.clock_at for run in (*switched, present)).date() - timedelta(1)
        last = config.today() + timedelta(config.horizon_days)
        stored.switch_trust(session, [run.run_number for run in switched], first, last)
    if set_aside := [run for run in switched if run.is_trusted]:
        log.warning(
            "This computer's clock has jumped. What was fetched and issued while it showed %s is "
            "set aside.",
            _in_utc(set_aside[-1].clock_at),
        )
    return bool(switched)


def timeline(runs: Sequence[Run]) -> list[Run]:
    """Those of the runs that the last one trusts."""
    refuted = _refuted_by_services(runs)
    return _best_chain([run for run in runs if run not in refuted])


def _best_chain(runs: Sequence[Run]) -> list[Run]:
    """The chain of rising times that ends with the last run, and that has the most behind it.

    Confirmed runs count first, then all runs, and then those that fit their log. If that leaves a
    tie, the run wins that followed its predecessor sooner, and else the one that was made first.
    """
    if not any(_goes_back(earlier, later) for earlier, later in pairwise(runs)):
        return list(runs)
    base = len(runs) + 1
    scores = np.array([base**2 * _is_confirmed(run) + base + run.fits_log for run in runs])
    times_s = np.array([run.clock_at.timestamp() for run in runs])
    pauses_s = np.full(len(runs), np.inf)
    predecessors = {}
    for position, time_s in enumerate(times_s):
        earlier = np.flatnonzero(times_s[:position] <= time_s + SLACK.total_seconds())
        if len(earlier):
            tied = earlier[scores[earlier] == scores[earlier].max()]
            best = int(tied[pauses_s[tied].argmin()])
            predecessors[position] = best
            scores[position] += scores[best]
            pauses_s[position] = time_s - times_s[best]

    chain = [len(runs) - 1]
    while chain[-1] in predecessors:
        chain.append(predecessors[chain[-1]])
    return [runs[position] for position in reversed(chain)]


def _refuted_by_services(runs: Sequence[Run]) -> set[Run]:
    """The runs whose clock a service called gravely wrong, where a confirmed run bears that out.

    Until then, or if the service's own time does not fit among the runs, it may be the wrong one.
    """
    refuted: set[Run] = set()
    for direction, group in groupby(range(len(runs)), lambda at: _grave_direction(runs[at])):
        positions = list(group)
        first, last = positions[0], positions[-1]
        confirmed = next(filter(_is_confirmed, runs[last:]), None) if direction else None
        if confirmed is None or _true_time(runs[last]) > confirmed.clock_at + SLACK:
            continue
        # A Date that lags always fits before the confirmed run, so it needs more support.
        was_set_back = _goes_back(runs[last], runs[last + 1])
        follows_on = first > 0 and runs[first - 1].clock_at <= _true_time(runs[first]) + SLACK
        if direction < 0 or was_set_back or follows_on:
            refuted.update(runs[first : last + 1])
    return refuted


def problem_of(runs: Sequence[Run]) -> Problem | None:
    """What is to be said of the last run's clock."""
    present = runs[-1]
    if _is_contradicted(present):
        witness = (_last_witnessed(runs) or present).witness
        side = "ahead of" if _error(present) > timedelta() else "behind"
        message = (
            f"This computer's clock is {_in_words(_error(present))} {side} the time that {witness} "
            f"gives. {ADVICE} If it is right, look at the clock of that service, or of a proxy."
        )
        return Problem("clock_wrong", message)

    rivals = _rivals(runs)
    if not rivals:
        return None
    jump = f"This computer's clock has gone back from {_in_utc(rivals[-1].clock_at)}"
    if confirmed := next(filter(_is_confirmed, rivals), None):
        return Problem("clock_wrong", f"{jump}, though {confirmed.witness} had agreed. {ADVICE}")
    return Problem("clock_jumped", f"{jump}, so it was wrong then or is wrong now. {ADVICE}")


def has_just_gone_back(session: Session) -> bool:
    """Whether the clock has gone back since the run before, and no witness has said why."""
    runs = stored.open_runs(session)
    return not runs[-1].witness and any(run == runs[-2] for run in _rivals(runs))


def _rivals(runs: Sequence[Run]) -> list[Run]:
    """The runs with a later time than the last one's, while it is open whose clock is right."""
    present = runs[-1]
    rivals = [
        run
        for run in runs
        if _goes_back(run, present) and _true_time(run) > present.clock_at + SLACK
    ]
    if not rivals:
        return []
    since = [run for run in runs if run.run_number > rivals[-1].run_number]
    speaks_for_rivals = any(run.fits_log for run in rivals) and not present.fits_log
    is_outnumbered = len(since) > len(rivals) and not speaks_for_rivals
    has_support = any(run.fits_log or _is_confirmed(run) for run in rivals)
    is_refuted_by_log = not has_support and any(run.fits_log for run in since)
    return [] if is_outnumbered or is_refuted_by_log or any(map(_is_confirmed, since)) else rivals


def _last_witnessed(runs: Sequence[Run]) -> Run | None:
    return next((run for run in reversed(runs) if run.witness), None)


def _goes_back(earlier: Run, later: Run) -> bool:
    return later.clock_at < earlier.clock_at - SLACK


def _error(run: Run) -> timedelta:
    """How far its clock was ahead; zero if that is not known."""
    return timedelta(seconds=run.error_s or 0)


def _true_time(run: Run) -> datetime:
    return run.clock_at - _error(run)


def _is_contradicted(run: Run) -> bool:
    return abs(_error(run)) > SLACK


def _is_confirmed(run: Run) -> bool:
    return run.witness is not None and not _is_contradicted(run)


def _grave_direction(run: Run) -> int:
    """1 if its clock was gravely ahead, -1 if it was gravely behind, and else 0."""
    return (_error(run) > GRAVE_ERROR) - (_error(run) < -GRAVE_ERROR)


def _in_words(span: timedelta) -> str:
    minutes = abs(span) / timedelta(minutes=1)
    if minutes < 2 * 60:
        return f"{minutes:.0f} minutes"
    hours = minutes / 60
    return f"{hours:.0f} hours" if hours < 2 * 24 else f"{hours / 24:.0f} days"


def _in_utc(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
