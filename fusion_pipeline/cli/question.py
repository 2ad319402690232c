"""The one question that `fusion inspect` asks about a log, and saving its answer."""

import glob
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import typer

from fusion_pipeline.config import FileHints
from fusion_pipeline.config.home import append_hints, hint_lines, hints_block
from fusion_pipeline.sources.files.answers import QuestionError, daily_total
from fusion_pipeline.sources.files.log import Log
from fusion_pipeline.sources.files.plausibility import dated
from fusion_pipeline.util.errors import InputError

BARS = "_▁▂▃▄▅▆▇█"
ASCII_BARS = "_.,:-=+*#"
PICTURE_WIDTH = 24

_DATE_IN_NAME = re.compile(r"(?<!\d)20\d\d([-_.]?\d\d){0,2}(?!\d)")


def ask(
    question: QuestionError, inbox_path: str, zone: str, site_name: str, settings: Path | None
) -> FileHints:
    """The hints that the owner chooses. They are offered to be saved in `settings`.

    Outside a terminal, this prints the first answer's block and raises the question.
    """
    if not question.answers:
        raise question
    _show_answers(question, zone)
    if not (sys.stdin.isatty() and sys.stderr.isatty()):
        first_hints = _for_such_files(question.answers[0].hints, inbox_path)
        _show_block("If 1 is right, paste this into fusion.toml:", site_name, first_hints)
        raise question

    number = chosen_number(len(question.answers))
    if number == 0:
        raise InputError(f"{question.name}: none of the answers was taken")
    hints = _for_such_files(question.answers[number - 1].hints, inbox_path)
    if settings:
        _offer_to_save(settings, site_name, hints)
    else:
        _show_block(
            "Paste this into fusion.toml, or use --home to have it saved:", site_name, hints
        )
    return hints


def _say(text: str) -> None:
    print(text, file=sys.stderr)


def _show_answers(question: QuestionError, zone: str) -> None:
    _say(question.name)
    for ambiguity in question.ambiguities:
        _say(f"  Open: {ambiguity.cause}")
    is_daily = question.answers[0].log.is_daily
    heading = "Its first days" if is_daily else "Its mean day, 0 to 24 h"
    _say(f"\n     {heading}{', in a sample of its rows' if question.is_sampled else ''}")
    for number, (hints, log) in enumerate(question.answers, start=1):
        _say(f"{number:3}  {_picture_and_total(log, zone)}")
        _say(f"     {', '.join(hint_lines(hints.model_copy(update={'match': None})))}")
    _say("")


def _picture_and_total(log: Log, zone: str) -> str:
    rows = dated(log.intervals, zone)
    if log.is_daily:
        energy_kwh = rows["energy_kwh"].groupby(rows["date"]).sum().head(PICTURE_WIDTH)
    else:
        hourly_kwh = rows["energy_kwh"].groupby(rows["clock"].dt.hour).sum()
        energy_kwh = hourly_kwh.reindex(range(24), fill_value=0)
    return f"{_picture(energy_kwh):{PICTURE_WIDTH}}  {daily_total(log, zone)}"


def _picture(energy_kwh: pd.Series) -> str:
    """A bar for each value. Only zero gets the lowest."""
    bars = BARS if "utf" in (sys.stderr.encoding or "").lower() else ASCII_BARS
    heights = np.ceil(energy_kwh / (energy_kwh.max() or 1) * (len(bars) - 1))
    return "".join(bars[int(height)] for height in heights)


def chosen_number(answer_count: int) -> int:
    """The number of an answer, or 0 for none. It has no default, so Enter guesses nothing."""
    numbers = [str(number) for number in range(answer_count + 1)]
    while True:
        try:
            typed = typer.prompt("Which is your roof's output? (0 for none)", err=True).strip()
        except typer.Abort:
            return 0
        if typed in numbers:
            return int(typed)
        _say(f"Type a number from 0 to {answer_count}.")


def _for_such_files(hints: FileHints, inbox_path: str) -> FileHints:
    """The hints for this file, and for those whose names differ from it only in a date."""
    pattern = glob.escape(inbox_path)
    # A number in the name may also be that of an inverter.
    if not hints.inverter:
        pattern = _DATE_IN_NAME.sub(lambda date: re.sub(r"\d", "?", date[0]), pattern)
    return hints.model_copy(update={"match": pattern})


def _show_block(introduction: str, site_name: str, hints: FileHints) -> None:
    _say(f"{introduction}\n\n{hints_block(site_name, hints)}\n")


def _offer_to_save(settings: Path, site_name: str, hints: FileHints) -> None:
    _show_block("This block has it read that way in every run:", site_name, hints)
    try:
        if typer.confirm(f"Add it to {settings}?", default=True, err=True):
            append_hints(settings, site_name, hints)
            _say("Saved.\n")
    except typer.Abort:
        _say("\nNot saved.\n")
    except InputError as error:
        _say(f"Not saved: {error}\n")
