"""Reads inverter logs, in Fusion's own layout, a vendor's, or one that nobody has seen before.

The tables of a file may be further months, further inverters or summaries, and become one log. It
ends when the file was written: a portal's export at 09:00 has a total for that day, and often zeros
until midnight. All that a file leaves open is asked at once, with the answers that get it read.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import islice

import numpy as np
import pandas as pd

from fusion_pipeline.sources.files.answers import QuestionError, TriedAnswer, likeliest_first
from fusion_pipeline.sources.files.file import (
    MAX_NAMED,
    Ambiguity,
    AmbiguityError,
    File,
    NothingToReadError,
)
from fusion_pipeline.sources.files.layouts import as_table
from fusion_pipeline.sources.files.log import Log, log_of
from fusion_pipeline.sources.files.names import named_by
from fusion_pipeline.sources.files.selection import SAMPLE_ROWS, LogSheet
from fusion_pipeline.sources.files.sheets import Sheet, read_sheets, unstacked
from fusion_pipeline.util.days import DAY
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.hours import micros

# A longer interval is a total, as of a day. A shorter one is a logger's step.
LONGEST_STEP = pd.Timedelta(hours=2)


def as_moment(file_time_ns: int) -> datetime | None:
    """A file's time in UTC, to the microsecond; None for one that no clock would show."""
    moment = pd.to_datetime(file_time_ns // 1000, unit="us", utc=True, errors="coerce")
    return moment.to_pydatetime() if 1970 < moment.year < 9999 else None


def _as_known_at(intervals: pd.DataFrame, written_at: datetime) -> pd.DataFrame:
    """The intervals that had begun when the file was written. A total ends at that moment.

    Energy after that moment shows that the file's time is wrong, and then nothing is changed.
    """
    is_later = intervals["period_start"] >= written_at
    if (intervals["energy_kwh"][is_later] > 0).any():
        return intervals
    begun = intervals[~is_later]
    ends = begun["period_end"]
    is_total = ends - begun["period_start"] > LONGEST_STEP
    return begun.assign(period_end=ends.mask(is_total & (ends > written_at), written_at))


def depends_on_its_time(rows: pd.DataFrame, written_at: datetime | None) -> bool:
    """Whether the same content might give other rows if it were written at another time."""
    if written_at is None or "energy_kwh" not in rows:
        return False
    return bool((rows["period_end"] > written_at - DAY).any())


# Both are set by judgement. Tables that differ by more than this share show different things.
MAX_DISAGREEMENT = 0.02
# A fine table has the whole of a day if it has this share of a daily table's total.
WHOLE_DAY_SHARE = 0.9


def _read_tables(file: File, sheets: list[Sheet]) -> Log:
    """The intervals of all sheets that hold PV output, and how the finest of them was read."""
    titles = {position: [sheet.title] for position, sheet in enumerate(sheets) if sheet.title}
    hinted = [sheets[position] for position in named_by(file.hints.column, titles)]
    logs, notes = _read_each(file, hinted or sheets)
    if len(logs) == 1:
        [(_, log)] = logs
        return replace(log, notes=(*log.notes, *notes))

    if len(hinted) > 1:
        logs = [(sheet, _as_inverter(log, file, sheet)) for sheet, log in logs]
    fine = [(sheet, log) for sheet, log in logs if not log.is_daily]
    daily = [(sheet, log) for sheet, log in logs if log.is_daily]
    if fine and daily:
        intervals = _with_missing_days(_joined(file, fine), _joined(file, daily), file.timezone)
    else:
        intervals = _joined(file, logs)
    _, first_log = (fine or daily)[0]
    return replace(
        first_log,
        intervals=intervals,
        notes=(*(note for _, log in logs for note in log.notes), *notes),
        habits=tuple(dict.fromkeys(habit for _, log in logs for habit in log.habits)),
        faults=tuple(fault for _, log in logs for fault in log.faults),
    )


def _read_each(file: File, sheets: list[Sheet]) -> tuple[list[tuple[Sheet, Log]], list[str]]:
    """The sheets that give a log, and a note on each that may hold output but is passed over.

    The longest is read first, since it shows best which column is PV.
    """
    logs: list[tuple[Sheet, Log]] = []
    refusals: list[InputError] = []
    for sheet in sorted(sheets, key=lambda sheet: -sheet.row_count):
        earlier = logs[0][1].outputs if logs else []
        try:
            logs.append((sheet, log_of(LogSheet.of(file, sheet), earlier)))
        except NothingToReadError as refusal:
            refusals.append(refusal)
        except AmbiguityError as error:
            # A hint holds for the whole file, so it would also change the tables that were read.
            key = error.ambiguities[0].key
            if key != "column" and not (logs and key in ("unit", "kind")):
                raise
            refusals.append(error)

    unsure = [refusal for refusal in refusals if isinstance(refusal, AmbiguityError)]
    if not logs:
        raise (unsure or refusals)[0]
    notes = [
        f"passed over a table of {error.name}: {error.ambiguities[0].cause}" for error in unsure
    ]
    return logs, notes


def _as_inverter(log: Log, file: File, sheet: Sheet) -> Log:
    inverters = f"{sheet.title} " + log.intervals["inverter"]
    return replace(log, intervals=log.intervals.assign(naming=file.name, inverter=inverters))


def _joined(file: File, logs: list[tuple[Sheet, Log]]) -> pd.DataFrame:
    """The intervals of all logs, with each time from the first that has it."""
    (_, first_log), *further = logs
    intervals = first_log.intervals
    for _, log in further:
        _refuse_disagreement(file, log.intervals, intervals, [sheet.title for sheet, _ in logs])
        is_covered = _is_covered(log.intervals, intervals)
        intervals = pd.concat([intervals, log.intervals[~is_covered]], ignore_index=True)
    return intervals


def _with_missing_days(fine: pd.DataFrame, daily: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """The fine intervals, but the daily ones on days of which the fine ones lack a good part."""
    daily = daily.dropna()
    fine_dates = fine["period_start"].dt.tz_convert(timezone).dt.date
    dates = daily["period_start"].dt.tz_convert(timezone).dt.date
    daily_kwh = daily["energy_kwh"].groupby(dates).sum()
    fine_kwh = fine["energy_kwh"].groupby(fine_dates).sum().reindex(daily_kwh.index)
    missing = daily_kwh.index[~(fine_kwh >= WHOLE_DAY_SHARE * daily_kwh)]
    kept = [fine[~fine_dates.isin(missing)], daily[dates.isin(missing)]]
    return pd.concat(kept, ignore_index=True)


def _is_covered(new: pd.DataFrame, known: pd.DataFrame) -> np.ndarray:
    """For each new interval, whether it overlaps a known one that it must not be added to."""
    is_covered = np.zeros(len(new), bool)
    for (name_source, inverter), positions in new.groupby(["naming", "inverter"]).indices.items():
        is_other_inverter = (known["naming"] == name_source) & (known["inverter"] != inverter)
        others = known[~is_other_inverter].dropna().sort_values("period_start")
        rows = new.iloc[positions]
        latest_ends_us = np.maximum.accumulate(np.append(-np.inf, micros(others["period_end"])))
        begun_count = np.searchsorted(micros(others["period_start"]), micros(rows["period_end"]))
        is_covered[positions] = latest_ends_us[begun_count] > micros(rows["period_start"])
    return is_covered


def _refuse_disagreement(
    file: File, new: pd.DataFrame, known: pd.DataFrame, titles: list[str]
) -> None:
    """Asks which sheets count, if two have the same intervals with other energies."""
    both = new.merge(known, on=["inverter", "period_start", "period_end"]).dropna()
    difference_kwh = (both["energy_kwh_x"] - both["energy_kwh_y"]).abs().sum()
    if difference_kwh > MAX_DISAGREEMENT * new["energy_kwh"].sum():
        choices = (tuple(titles), *zip(titles[:MAX_NAMED]))
        cause = "its tables give different output for the same time"
        raise AmbiguityError(file.name, Ambiguity(cause, "column", choices))


# Each try reads the file again, so there are at most so many.
MAX_TRIES = 24


def _read_or_ask(error: AmbiguityError, file: File, sheets: list[Sheet]) -> Log:
    """The log under the one answer that the site leaves, of all that follow from `error`.

    Raises the whole question if it leaves several. If no choice gets the file read, this raises the
    fault that they ran into.
    """
    samples = [sheet.sample(SAMPLE_ROWS) for sheet in sheets]
    ambiguities = {ambiguity.key: ambiguity for ambiguity in error.ambiguities}
    answers = []
    faults = []
    for outcome in islice(_outcomes(error.ambiguities[0], _overruling(file), samples), MAX_TRIES):
        if isinstance(outcome, TriedAnswer):
            answers.append(outcome)
        elif isinstance(outcome, Ambiguity):
            first = ambiguities.setdefault(outcome.key, outcome)
            choices = tuple(dict.fromkeys(first.choices + outcome.choices))
            ambiguities[outcome.key] = first._replace(choices=choices)
        else:
            faults.append(outcome)
    if faults and not answers:
        raise faults[0]

    answers, is_settled = likeliest_first(answers, file)
    # A size cannot tell PV from another flow, and an answer that was not read may be the true one.
    if is_settled and not faults and "column" not in ambiguities:
        hints, tried_log = answers[0]
        # The hints get no `match`, so that the file and the owner's general hints count as before.
        filled_in = file.hints.model_copy(update=hints.model_dump(include=set(ambiguities)))
        with suppress(AmbiguityError):
            log = _read_tables(replace(file, hints=filled_in), sheets)
            if log.outputs == tried_log.outputs:
                return log
    is_sampled = any(sheet.row_count > SAMPLE_ROWS for sheet in sheets)
    raise QuestionError(error.name, list(ambiguities.values()), answers, file.timezone, is_sampled)


def _overruling(file: File) -> File:
    """The file with hints that have a `match`, as the saved answer will.

    A column, unit or kind that only filled gaps is dropped, since it would now overrule the file.
    """
    if file.hints.match:
        return file
    dropped = {"match": "*", "column": (), "unit": None, "kind": None}
    return replace(file, hints=file.hints.model_copy(update=dropped))


def _outcomes(
    ambiguity: Ambiguity, file: File, sheets: list[Sheet], asked: tuple[str, ...] = ()
) -> Iterator[TriedAnswer | Ambiguity | InputError]:
    """What each choice leads to. A further ambiguity is followed by its own outcomes."""
    for choice in ambiguity.choices:
        hinted = replace(file, hints=file.hints.model_copy(update={ambiguity.key: choice}))
        try:
            log = _read_tables(hinted, sheets)
        except AmbiguityError as error:
            [further] = error.ambiguities
            if further.key not in (*asked, ambiguity.key):
                yield further
                yield from _outcomes(further, hinted, sheets, (*asked, ambiguity.key))
        except InputError as fault:
            yield fault
        else:
            yield TriedAnswer(hinted.hints, _until_written(log, file))


def read_production(file: File) -> pd.DataFrame:
    """The rows of `Log.intervals` whose energy in kWh is known.

    Their `attrs` have the log's `notes`, and its meters' latest `fault` in words, with its end.
    """
    log = read_log(file)
    rows = log.intervals.dropna().reset_index(drop=True)
    rows.attrs["notes"] = log.notes
    faults = [(name, fault) for name, fault in log.faults if not fault.is_habit]
    if faults:
        name, latest = max(faults, key=lambda named: named[1].end)
        rows.attrs["fault"] = latest.sentence(name, file.timezone), latest.end.to_pydatetime()
    return rows


def read_log(file: File) -> Log:
    """The PV output in a file, as intervals in UTC with their kWh, and how it was read.

    Raises:
        QuestionError: It can be read in several ways. The error has the hints for each.
        InputError: It has a fault, or no PV output.
    """
    sheets = [table for sheet in read_sheets(file) for table in unstacked(as_table(sheet))]
    try:
        log = _read_tables(file, sheets)
    except AmbiguityError as error:
        log = _read_or_ask(error, file, sheets)
    return _until_written(log, file)


def _until_written(log: Log, file: File) -> Log:
    if file.written_at:
        return replace(log, intervals=_as_known_at(log.intervals, file.written_at))
    return log
