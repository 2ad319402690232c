"""Failures that a user can act on: each is shown as one message, without a traceback."""


class FusionError(Exception):
    """Something outside the program stands in the way."""

    exit_status = 1


class InputError(FusionError, ValueError):
    """A file, setting or argument is wrong. The message names the place and the cause."""

    exit_status = 2
