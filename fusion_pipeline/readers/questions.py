"""All that a log leaves open, asked at once, with the answers that would have it read."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from fusion_pipeline.config import FileHints
from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.doubts import Doubt, DoubtError
from fusion_pipeline.readers.file import File
from fusion_pipeline.readers.log import Log

# Each try reads the file again, so there are at most so many.
MAX_TRIES = 24


class Answer(NamedTuple):
    """Hints under which nothing is left open, and the log that they give."""

    hints: FileHints
    log: Log


class QuestionError(DoubtError):
    """All doubts about a log, and their `answers`, the likeliest first."""

    def __init__(self, name: str, doubts: list[Doubt], answers: list[Answer]) -> None:
        super().__init__(name, *doubts)
        self.answers = answers


def question_after(error: DoubtError, file: File, read: Callable[[File], Log]) -> InputError:
    """The whole question that begins with `error`, found by trying each choice with `read`.

    If no choice gets the file read, this is the fault that they ran into.
    """
    doubts = {doubt.key: doubt for doubt in error.doubts}
    answers = []
    faults = []
    for outcome in islice(_outcomes(error.doubts[0], _overruling(file), read), MAX_TRIES):
        if isinstance(outcome, Answer):
            answers.append(outcome)
        elif isinstance(outcome, Doubt):
            first = doubts.setdefault(outcome.key, outcome)
            choices = tuple(dict.fromkeys(first.choices + outcome.choices))
            doubts[outcome.key] = first._replace(choices=choices)
        else:
            faults.append(outcome)
    if faults and not answers:
        return faults[0]
    return QuestionError(error.name, list(doubts.values()), answers)


def _overruling(file: File) -> File:
    """The file with hints that have a `match`, as the saved answer will.

    A column, unit or kind that only filled gaps is dropped, since it would now overrule the file.
    """
    if file.hints.match:
        return file
    dropped = {"match": "*", "column": (), "unit": None, "kind": None}
    return replace(file, hints=file.hints.model_copy(update=dropped))


def _outcomes(
    doubt: Doubt, file: File, read: Callable[[File], Log], asked: tuple[str, ...] = ()
) -> Iterator[Answer | Doubt | InputError]:
    """What each choice leads to. After a further doubt come the outcomes of its own choices."""
    for choice in doubt.choices:
        hinted = replace(file, hints=file.hints.model_copy(update={doubt.key: choice}))
        try:
            log = read(hinted)
        except DoubtError as error:
            [further] = error.doubts
            if further.key not in (*asked, doubt.key):
                yield further
                yield from _outcomes(further, hinted, read, (*asked, doubt.key))
        except InputError as fault:
            yield fault
        else:
            yield Answer(hinted.hints, log)
