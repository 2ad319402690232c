"""Has workers read files, so that no file can stop the run."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import pandas as pd

from fusion_pipeline.engine.workers import Workers
from fusion_pipeline.errors import InputError
from fusion_pipeline.readers.file import File

Reader = Callable[[File], pd.DataFrame]


class Unreadable(NamedTuple):
    """Why a file gave no rows. The message names the file."""

    message: str


def read_files(
    read: Reader, files: list[File], workers: Workers
) -> list[pd.DataFrame | Unreadable]:
    """For each file, its rows or why it has none."""
    if not files:
        return []
    work = partial(_read_share, read)
    shares = [files[positions] for positions in workers.shares(len(files))]
    answers = workers.map(work, shares)
    if answers is not None:
        return [answer for of_share in answers for answer in of_share]

    # Reading them one by one finds the file that kills its worker.
    one_by_one: list[pd.DataFrame | Unreadable] = []
    for file in files:
        answers = workers.map(work, [[file]])
        if answers is None:
            one_by_one.append(Unreadable(f"{file.name}: reading it killed a worker"))
        else:
            one_by_one += answers[0]
    return one_by_one


def _read_share(read: Reader, files: list[File]) -> list[pd.DataFrame | Unreadable]:
    """This is what a worker runs."""
    answers: list[pd.DataFrame | Unreadable] = []
    for file in files:
        try:
            answers.append(read(file))
        except InputError as error:
            answers.append(Unreadable(str(error)))
        # Whatever a file does to a reader, it must not cost the forecast.
        except Exception as error:  # noqa: BLE001
            answers.append(Unreadable(f"{file.name}: could not be read: {error!r}"))
    return answers
