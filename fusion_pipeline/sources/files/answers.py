"""The answers to a question about a log: which is the likeliest, and what each would give."""

import math
import re
from typing import NamedTuple

from fusion_pipeline.config import FileHints
from fusion_pipeline.config.home import toml_value
from fusion_pipeline.sources.files.file import MAX_NAMED, Ambiguity, AmbiguityError, File
from fusion_pipeline.sources.files.log import Log
from fusion_pipeline.sources.files.outputs import rarity
from fusion_pipeline.sources.files.plausibility import dated, match_of, not_ruled_out
from fusion_pipeline.sources.files.series import SHORTEST_DAY
from fusion_pipeline.util.days import HOUR
from fusion_pipeline.util.text import kwh_in_words

# A day is whole if the log covers this share of the time that it covers on the days beside it.
WHOLE_DAY_SHARE = 0.9
# People write the month first in these time zones, and the day first in most others.
_MONTH_FIRST_ZONES = re.compile(
    r"US/|Pacific/Honolulu|America/(New_York|Detroit|Chicago|Denver|Phoenix|Los_Angeles|Anchorage)"
)


class TriedAnswer(NamedTuple):
    """Hints under which nothing is left open, and the log that they give."""

    hints: FileHints
    log: Log


class QuestionError(AmbiguityError):
    """All that a log leaves open, and the `answers`, the likeliest first.

    The message has the daily total of each. `is_sampled` says that they read only some rows.
    """

    def __init__(
        self,
        name: str,
        ambiguities: list[Ambiguity],
        answers: list[TriedAnswer],
        timezone: str,
        is_sampled: bool,
    ) -> None:
        super().__init__(name, *(_in_order_of(answers, one) for one in ambiguities))
        self.answers = answers
        self.is_sampled = is_sampled
        totals = []
        for hints, log in answers[:MAX_NAMED]:
            choices = filter(None, (getattr(hints, one.key) for one in ambiguities))
            answer = " with ".join(map(toml_value, choices))
            totals.append(f"{answer} gives {daily_total(log, timezone)}")
        if totals:
            self.args = (f"{self}. The likeliest first: {'; '.join(totals)}",)


def _in_order_of(answers: list[TriedAnswer], ambiguity: Ambiguity) -> Ambiguity:
    chosen = [getattr(answer.hints, ambiguity.key) for answer in answers]
    choices = [choice for choice in chosen if choice in ambiguity.choices] + [*ambiguity.choices]
    return ambiguity._replace(choices=tuple(dict.fromkeys(choices)))


def likeliest_first(answers: list[TriedAnswer], file: File) -> tuple[list[TriedAnswer], bool]:
    """The answers in order, and whether the site's size and place rule out all but the first."""
    if len(answers) < 2:
        return answers, False
    misfits = {number: _misfit(answer, file) for number, answer in enumerate(answers)}
    plausible = not_ruled_out(misfits)
    columns = [answer.hints.column for answer in answers]

    def rank(number: int) -> tuple[bool, int, float]:
        # The columns come in the order of how they behave, which says more than their size does.
        misfit = misfits[number] + _rarity_of_dates(answers[number], file.timezone)
        return number not in plausible, columns.index(columns[number]), misfit

    is_settled = file.roof is not None and len(plausible) == 1
    return [answers[number] for number in sorted(misfits, key=rank)], is_settled


def _misfit(answer: TriedAnswer, file: File) -> float:
    match = match_of(answer.log.intervals, file.timezone, file.roof)
    if file.hints.inverter:
        match = match.of_a_part()
    output = answer.log.outputs[0]
    return match.misfit + rarity(output, answer.hints.unit, output.kind)


def _rarity_of_dates(answer: TriedAnswer, timezone: str) -> float:
    """An order is less likely if it is foreign, or spreads the days. This settles nothing."""
    starts = answer.log.intervals["period_start"]
    if answer.hints.date_order is None or starts.empty:
        return 0
    is_foreign = (answer.hints.date_order == "mdy") != bool(_MONTH_FIRST_ZONES.match(timezone))
    span_days = 1 + (starts.max() - starts.min()).days
    return is_foreign + math.log(span_days)


def daily_total(log: Log, timezone: str) -> str:
    """In words: the mean energy of the log's whole days with output, and its dates."""
    rows = dated(log.intervals, timezone)
    if rows.empty:
        return "no readings"
    daily_kwh = rows["energy_kwh"].groupby(rows["date"]).sum()
    covered_h = (rows["hours"] * rows["weight"]).groupby(rows["date"]).sum()
    with_output = daily_kwh[daily_kwh > 0] if daily_kwh.any() else daily_kwh
    first, last = (f"{date:%Y-%m-%d}" for date in with_output.index[[0, -1]])
    dates = first if first == last else f"{first} to {last}"
    if len(covered_h) <= 2 and covered_h.max() < SHORTEST_DAY / HOUR:
        return f"{kwh_in_words(daily_kwh.sum())} in {covered_h.sum():.3g} hours, {dates}"

    # Many logs have no rows at night, so a whole day need not cover 24 hours.
    nearby_h = covered_h.rolling(3, min_periods=1, center=True).max()
    is_counted = (covered_h >= WHOLE_DAY_SHARE * nearby_h) & (daily_kwh > 0)
    mean_kwh = daily_kwh[is_counted].mean() if is_counted.any() else 0
    return f"{kwh_in_words(mean_kwh)} a day, {dates}"
