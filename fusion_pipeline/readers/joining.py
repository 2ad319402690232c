"""One log from all the tables of a file: further months, further inverters, or summaries."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fusion_pipeline.errors import InputError
from fusion_pipeline.hours import micros
from fusion_pipeline.readers.doubts import MAX_NAMED, Doubt, DoubtError
from fusion_pipeline.readers.file import File, NothingToReadError
from fusion_pipeline.readers.log import Log, log_of
from fusion_pipeline.readers.log_sheet import LogSheet
from fusion_pipeline.readers.names import named_by
from fusion_pipeline.readers.sheet import Sheet

# Both are set by judgement. Tables that differ by more than this share show different things.
MAX_DISAGREEMENT = 0.02
# A fine table has the whole of a day if it has this share of a daily table's total.
WHOLE_DAY_SHARE = 0.9


def read_tables(file: File, sheets: list[Sheet]) -> Log:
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
    own_notes = [note for _, log in logs for note in log.notes]
    return replace(first_log, intervals=intervals, notes=(*own_notes, *notes))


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
        except DoubtError as error:
            # A hint holds for the whole file, so it would also change the tables that were read.
            key = error.doubts[0].key
            if key != "column" and not (logs and key in ("unit", "kind")):
                raise
            refusals.append(error)

    doubts = [refusal for refusal in refusals if isinstance(refusal, DoubtError)]
    if not logs:
        raise (doubts or refusals)[0]
    notes = [f"passed over a table of {error.name}: {error.doubts[0].cause}" for error in doubts]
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
    for (naming, inverter), positions in new.groupby(["naming", "inverter"]).indices.items():
        is_other_inverter = (known["naming"] == naming) & (known["inverter"] != inverter)
        rivals = known[~is_other_inverter].dropna().sort_values("period_start")
        rows = new.iloc[positions]
        latest_ends_us = np.maximum.accumulate(np.append(-np.inf, micros(rivals["period_end"])))
        begun_count = np.searchsorted(micros(rivals["period_start"]), micros(rows["period_end"]))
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
        raise DoubtError(file.name, Doubt(cause, "column", choices))
