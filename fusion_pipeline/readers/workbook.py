"""One log from all the tables of a file: further months, further inverters, or summaries."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fusion_pipeline.errors import InputError
from fusion_pipeline.hours import micros
from fusion_pipeline.readers.doubts import Doubt, DoubtError
from fusion_pipeline.readers.file import File, NothingToReadError
from fusion_pipeline.readers.log import Log
from fusion_pipeline.readers.log_sheet import read_sheet
from fusion_pipeline.readers.names import named_by
from fusion_pipeline.readers.sheet import Sheet

# Tables that differ by more than this share, where both have rows, show different things.
MAX_DISAGREEMENT = 0.02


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
    logs.sort(key=lambda pair: pair[1].is_daily)
    intervals = logs[0][1].intervals
    for position, (_, log) in enumerate(logs[1:], start=1):
        is_covered = _is_covered(log.intervals, intervals)
        if is_covered.any():
            _refuse_disagreement(file, logs[:position], logs[position])
        intervals = pd.concat([intervals, log.intervals[~is_covered]], ignore_index=True)
    own_notes = [note for _, log in logs for note in log.notes]
    return replace(logs[0][1], intervals=intervals, notes=(*own_notes, *notes))


def _read_each(file: File, sheets: list[Sheet]) -> tuple[list[tuple[Sheet, Log]], list[str]]:
    """The sheets that give a log, and a note on each that may hold output but is passed over.

    The longest is read first, since it shows best which column is PV.
    """
    logs: list[tuple[Sheet, Log]] = []
    refusals: list[InputError] = []
    for sheet in sorted(sheets, key=lambda sheet: -sheet.row_count):
        try:
            logs.append((sheet, read_sheet(file, sheet, logs[0][1].outputs if logs else ())))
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
    file: File, earlier: list[tuple[Sheet, Log]], later: tuple[Sheet, Log]
) -> None:
    """Asks which sheet counts, if two have the same intervals with other energies."""
    sheet, log = later
    for earlier_sheet, earlier_log in earlier:
        keys = ["inverter", "period_start", "period_end"]
        both = log.intervals.merge(earlier_log.intervals, on=keys).dropna()
        difference_kwh = (both["energy_kwh_x"] - both["energy_kwh_y"]).abs().sum()
        if difference_kwh > MAX_DISAGREEMENT * both["energy_kwh_x"].sum():
            peers = [own for own, other in earlier if other.is_daily == log.is_daily]
            titles = tuple(dict.fromkeys(own.title for own in [earlier_sheet, *peers, sheet]))
            cause = f"{earlier_sheet.title} and {sheet.title} give other output for the same time"
            raise DoubtError(file.name, Doubt(cause, "column", (titles, *zip(titles))))
