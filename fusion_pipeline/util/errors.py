"""Failures that a user can act on: each is shown as one message, without a traceback."""

import re

# A message may quote a file, so it keeps at most so many characters of its start and of its end.
KEPT_CHARACTERS = 1000


class FusionError(Exception):
    """Something outside the program stands in the way."""

    exit_status = 1


class InputError(FusionError, ValueError):
    """A file, setting or argument is wrong. The message names the place and the cause."""

    exit_status = 2

    def __init__(self, message: str) -> None:
        if len(message) > 2 * KEPT_CHARACTERS:
            message = f"{message[:KEPT_CHARACTERS]} ... {message[-KEPT_CHARACTERS:]}"
        # A control character from a file would act on the terminal.
        super().__init__(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", message))


def cause_of(error: Exception) -> str:
    """One line for a person. An unforeseen error also says what kind it is."""
    return str(error) if isinstance(error, FusionError) else repr(error)
