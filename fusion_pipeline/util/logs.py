"""Keeps what a command or a standing process logs readable for its owner."""

import logging
import sys
from typing import Any

# Dagster writes an error's traceback into the message, after these words.
TRACEBACK_HEADING = "Stack Trace:"


def warn(text: str) -> None:
    """A command's warning, on stderr."""
    print(f"Warning: {text}", file=sys.stderr)


def without_traceback(message: str) -> str:
    """On one line."""
    return " ".join(message.partition(TRACEBACK_HEADING)[0].split())


def log_without_tracebacks() -> None:
    """From now on, this process logs each error as one line. Dagster's UI has the tracebacks."""
    new_record = logging.getLogRecordFactory()

    def new_short_record(*arguments: Any, **options: Any) -> logging.LogRecord:
        record = new_record(*arguments, **options)
        # `logging.makeLogRecord` asks for a blank record.
        if not record.levelno or record.levelno < logging.WARNING:
            return record
        message = record.getMessage()
        if record.exc_info or TRACEBACK_HEADING in message:
            error = f": {record.exc_info[1]}" if isinstance(record.exc_info, tuple) else ""
            record.msg = without_traceback(message + error)
            record.args = ()
            record.exc_info = None
        return record

    logging.setLogRecordFactory(new_short_record)
