"""A problem: the one kind of record for whatever an owner should know.

It is made where it is found. `publish/problems.py` stores it, and all else only shows it.
"""

from collections.abc import Iterable
from datetime import date
from typing import Literal, NamedTuple

from fusion_pipeline.util.text import decimals_for, printable

# With an error, do not rely on the forecast. With a warning it stands, and somebody should look.
# A note is a remark that sound homes get too. It fails its check in Dagster, and is not listed.
Severity = Literal["error", "warning", "note"]


class Kind(NamedTuple):
    """What all problems of one code share."""

    severity: Severity
    title: str


# By code, the gravest first. docs/reference/problems.md says when each is raised, and when it goes.
KINDS = {
    "run_failing": Kind("error", "The forecast is not being renewed"),
    "clock_wrong": Kind("error", "This computer's clock is wrong"),
    "forecast_stale": Kind("error", "The forecast is out of date"),
    "weather_missing": Kind("error", "The weather forecast is missing"),
    "size_mismatch": Kind("warning", "The log does not fit the stated size"),
    "not_producing": Kind("warning", "The roof is not producing"),
    "underperforming": Kind("warning", "The roof gives less than it did"),
    "readings_missing": Kind("warning", "Readings are missing"),
    "readings_unusable": Kind("warning", "Recent readings cannot be used"),
    "file_unreadable": Kind("warning", "A file cannot be read"),
    "file_misplaced": Kind("warning", "Files are in the wrong folder"),
    "log_shifted": Kind("warning", "The log's clock seems to be off"),
    "files_disagree": Kind("warning", "Files disagree"),
    "service_failing": Kind("warning", "A service is failing"),
    "clock_jumped": Kind("warning", "This computer's clock has jumped"),
    "model_failing": Kind("warning", "The model cannot be fitted"),
    "backup_failing": Kind("warning", "No backup is being made"),
    "tables_failing": Kind("warning", "The copies of the tables are out of date"),
    "meter_fault": Kind("warning", "The meter had a fault"),
    "forecast_impossible": Kind("warning", "An external forecast is impossible"),
    "feature_missing": Kind("warning", "The weather lacks a feature"),
    "inverter_exceeded": Kind("warning", "The log exceeds the stated inverter"),
    "angles_mismatch": Kind("warning", "The log does not fit the stated angles"),
    "log_curtailed": Kind("warning", "The output looks curtailed"),
    "note": Kind("note", "Note"),
}


class Problem(NamedTuple):
    """Something that is wrong, for as long as its cause lasts.

    Attributes:
        code: One of KINDS.
        message: What is wrong and what to do, in an owner's words.
        site: None if it concerns the whole home.
        since: None if the finder cannot tell. It is then the day on which it was first stored.
        lost_kwh: What it has cost so far, where that is known.
    """

    code: str
    message: str
    site: str | None = None
    since: date | None = None
    lost_kwh: float | None = None

    @property
    def severity(self) -> Severity:
        return KINDS[self.code].severity

    @property
    def title(self) -> str:
        return KINDS[self.code].title

    @property
    def extent(self) -> str:
        """Such as "since 3 May 2026, about 120 kWh lost". It is empty if neither is known."""
        parts = []
        if self.since:
            parts.append(f"since {day_in_words(self.since)}")
        if self.lost_kwh is not None:
            parts.append(f"about {self.lost_kwh:.{decimals_for(10 * self.lost_kwh)}f} kWh lost")
        return ", ".join(parts)

    def __str__(self) -> str:
        """All of it on one line, for a terminal or a log."""
        site = f"{self.site}: " if self.site else ""
        extent = f" ({self.extent})" if self.extent else ""
        return printable(f"{site}{self.message}{extent}")


def gravest_first(problems: Iterable[Problem]) -> list[Problem]:
    """In the order of KINDS, and within a kind by what they have cost."""
    ranks = {code: rank for rank, code in enumerate(KINDS)}
    return sorted(problems, key=lambda problem: (ranks[problem.code], -(problem.lost_kwh or 0)))


def note(remark: str, site: str | None = None) -> Problem:
    """A remark that leaves the owner nothing to do."""
    return Problem("note", remark, site)


def run_failure(cause: str, site: str | None = None) -> Problem:
    """The problem of a run that gave no new forecast, for this site or for any."""
    # A path that is not valid UTF-8 could not be stored.
    text = cause.encode(errors="backslashreplace").decode()
    return Problem("run_failing", f"{text.rstrip('.')}. Each run tries again.", site)


def day_in_words(day: date) -> str:
    """Such as "3 May 2026"."""
    return f"{day.day} {day:%B %Y}"
