"""A home's list of problems: keeps it in `problems.json`, and keeps the published files in step.

The list is not in the database, and the published files are mended in place. So a run that cannot
open the database, or that had to be killed, still reaches the owner.
"""

import json
import logging
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from typing import Any

import filelock
from pydantic import TypeAdapter, ValidationError

from fusion_pipeline.config import Home
from fusion_pipeline.publish.templates import template
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.problems import KINDS, Problem, gravest_first, run_failure
from fusion_pipeline.util.text import as_csv, as_json, some_of, write_atomically

log = logging.getLogger(__name__)

# The exports that have the key `problems`.
EXPORTS_WITH_PROBLEMS = ("forecast.json", "home-assistant.json")
CSV_COLUMNS = ("site", "code", "severity", "since", "message", "lost_kwh")
# These bound what people get to read of a fleet. `problems.csv` has it all.
MAX_SHOWN = 50
MAX_NAMED_SITES = 5
# The lock is held for one update, which takes a few seconds in a large fleet.
LOCK_WAIT_S = 60
# The part of the report that `problems.html` makes. Users' text is escaped, so it has no such mark.
REPORT_SECTION = re.compile(rb"<!-- problems -->.*?<!-- end of problems -->", re.DOTALL)

# A finder is whatever looks for some problems again and again, such as one check of one step.
ByFinder = dict[str, list[Problem]]
_STORED = TypeAdapter(ByFinder)
# The finder of a failure outside the job's steps. It is cleared when a run reaches its last step.
WHOLE_RUN = "run"


def record_problems(home: Home, found: Mapping[str, Sequence[Problem]]) -> ByFinder:
    """Stores what each finder has found in place of what it found before, and shows any change.

    It never raises: where the list cannot be written, that is logged, and the caller goes on.

    Args:
        home: It keeps the list, and its `exports/` show it.
        found: All of each finder's present problems. An empty list says that they are gone.

    Returns:
        The same problems, each with its `since`.
    """
    dated = _with_since(found, _read(home), home.config.today())
    try:
        _replace(home, dated)
    except (FusionError, OSError) as error:
        log.error("The list of problems is not up to date: %s", error)
    return dated


def log_problems(problems: Iterable[Problem]) -> None:
    """Logs each as a warning, but for the notes."""
    for problem in shared_by_sites(_without_notes(problems))[:MAX_SHOWN]:
        log.warning("%s", problem)


def record_failed_run(home: Home, cause: str) -> None:
    """For a run that could not start, or that died or was ended. A step records its own failure."""
    log_problems(record_problems(home, {WHOLE_RUN: [run_failure(cause)]})[WHOLE_RUN])


@contextmanager
def recording_failure(home: Home) -> Iterator[None]:
    """Wraps what a run needs before its steps. A FusionError is recorded, and raised on."""
    try:
        yield
    except FusionError as error:
        record_problems(home, {WHOLE_RUN: [run_failure(str(error))]})
        raise


def current_problems(home: Home) -> list[Problem]:
    """Those of the whole home and of its sites, the gravest first."""
    return _listed(_read(home), home.config.sites)


def problems_of_steps(home: Home, step_names: Collection[str]) -> list[Problem]:
    """Those of the `current_problems` that the checks of these steps have found."""
    by_finder = {
        finder: problems
        for finder, problems in _read(home).items()
        if finder.partition(".")[0] in step_names
    }
    return _listed(by_finder, home.config.sites)


def problems_by_site(problems: Iterable[Problem], sites: Iterable[str]) -> dict[str, list[Problem]]:
    """Each site's problems in their order, with those of the whole home among them."""
    by_site: dict[str, list[Problem]] = {site: [] for site in sites}
    for problem in problems:
        for site in [problem.site] if problem.site else by_site:
            by_site[site].append(problem)
    return by_site


def as_exported(problems: Iterable[Problem]) -> list[dict[str, Any]]:
    """The value of the key `problems` in an export."""
    return [
        {
            "code": problem.code,
            "severity": problem.severity,
            "since": str(problem.since),
            "message": problem.message,
            "lost_kwh": None if problem.lost_kwh is None else round(problem.lost_kwh, 1),
        }
        for problem in problems
    ]


def write_problem_table(home: Home, by_site: Mapping[str, list[Problem]]) -> None:
    """Replaces `exports/problems.csv`."""
    rows = [
        {"site": site} | row for site, problems in by_site.items() for row in as_exported(problems)
    ]
    write_atomically(home.problem_table_path, as_csv(CSV_COLUMNS, rows))


def shared_by_sites(problems: Iterable[Problem]) -> list[Problem]:
    """For people to read: problems that differ only in their site become one, which names them."""
    sites_by_problem = defaultdict(list)
    for problem in problems:
        sites_by_problem[problem._replace(site=None)].append(problem.site or "")
    return [
        problem._replace(site=some_of(sites, MAX_NAMED_SITES))
        for problem, sites in sites_by_problem.items()
    ]


def report_section(problems: Sequence[Problem], site_count: int) -> str:
    """The HTML that leads the report."""
    shown = shared_by_sites(problems)
    return template("problems.html").render(
        problems=shown[:MAX_SHOWN],
        left_out=max(len(shown) - MAX_SHOWN, 0),
        names_sites=site_count > 1,
    )


def _read(home: Home) -> ByFinder:
    """A list that is missing or damaged counts as empty, since the next run finds it all again."""
    try:
        stored = _STORED.validate_json(home.problems_path.read_bytes())
    except (OSError, ValidationError):
        return {}
    return {
        finder: [problem for problem in problems if problem.code in KINDS and problem.since]
        for finder, problems in stored.items()
    }


def _with_since(found: Mapping[str, Sequence[Problem]], stored: ByFinder, today: date) -> ByFinder:
    """A problem without a `since` takes that of the stored one that it continues, or else today.

    It continues the one with its message. Without such a one, its wording has changed, as when an
    error names the time, and it continues one of its code and site whose message is gone.
    """
    dated: ByFinder = {}
    for finder, problems in found.items():
        first_days = {
            problem._replace(since=None): problem.since for problem in stored.get(finder, [])
        }
        present = set(problems)
        reworded = {
            (problem.code, problem.site): since
            for problem, since in first_days.items()
            if problem not in present
        }
        dated[finder] = []
        for problem in problems:
            earlier = first_days.get(problem) or reworded.get((problem.code, problem.site))
            # A clock that ran ahead may have stored a day that is yet to come.
            since = problem.since or min(earlier or today, today)
            is_note = problem.severity == "note"
            dated[finder].append(problem if is_note else problem._replace(since=since))
    return dated


def _replace(home: Home, found: ByFinder) -> None:
    kept = {finder: _without_notes(problems) for finder, problems in found.items()}
    stored = _read(home)
    if all(stored.get(finder, []) == problems for finder, problems in kept.items()):
        return
    with filelock.FileLock(f"{home.problems_path}.lock", timeout=LOCK_WAIT_S):
        before = _read(home)
        after = {finder: problems for finder, problems in (before | kept).items() if problems}
        records = {
            finder: [problem._asdict() for problem in problems]
            for finder, problems in after.items()
        }
        write_atomically(home.problems_path, json.dumps(records, indent=1, default=str) + "\n")
        _republish(home, _listed(before, home.config.sites), _listed(after, home.config.sites))


def _without_notes(problems: Iterable[Problem]) -> list[Problem]:
    return [problem for problem in problems if problem.severity != "note"]


def _listed(by_finder: ByFinder, sites: Collection[str]) -> list[Problem]:
    """Several steps may meet one fault, which is then listed once, from its first day."""
    alike = defaultdict(list)
    for _, problems in sorted(by_finder.items()):
        for problem in problems:
            if problem.site is None or problem.site in sites:
                alike[problem.code, problem.site, problem.message].append(problem)
    return gravest_first(
        min(same, key=lambda problem: problem.since or date.max) for same in alike.values()
    )


def _republish(home: Home, before: list[Problem], after: list[Problem]) -> None:
    """Puts the new list into the published files. One that cannot be written stops no other."""
    earlier_by_site = problems_by_site(before, home.config.sites)
    by_site = problems_by_site(after, home.config.sites)
    for site, problems in by_site.items():
        if problems == earlier_by_site[site]:
            continue
        for name in EXPORTS_WITH_PROBLEMS:
            # A file that is missing or damaged is made anew by the next run.
            with suppress(OSError, ValueError, TypeError):
                path = home.exports / site / name
                export = json.loads(path.read_bytes()) | {"problems": as_exported(problems)}
                write_atomically(path, as_json(export))
    with suppress(FusionError):
        write_problem_table(home, by_site)
    with suppress(FusionError):
        write_atomically(home.report_path, _report_with(home, after))


def _report_with(home: Home, problems: list[Problem]) -> bytes:
    """The report as it is, but for its problems. Without one, a page that has nothing else."""
    section = report_section(problems, len(home.config.sites))
    with suppress(OSError):
        page, count = REPORT_SECTION.subn(
            lambda match: section.encode(), home.report_path.read_bytes(), count=1
        )
        if count:
            return page
    return template("page.html").render(problems=section).encode()
