"""A file to be read, with what is known about it from elsewhere."""

from dataclasses import dataclass, field
from datetime import datetime

from fusion_pipeline.config import FileHints
from fusion_pipeline.errors import InputError
from fusion_pipeline.text import flag_for


class NothingToReadError(InputError):
    """A sheet lacks the table or the column that is wanted. Another sheet may have it."""


@dataclass(frozen=True)
class File:
    """`name` is what messages call it. `timezone` and `kwp` are the site's.

    `written_at` is when its content was last changed, by the file system.
    """

    name: str
    content: bytes
    timezone: str = "UTC"
    hints: FileHints = field(default_factory=FileHints)
    kwp: float | None = None
    written_at: datetime | None = None


def ambiguity(name: str, doubt: str, key: str, *choices: str) -> InputError:
    """The error for a file that can be read in two ways. It names the setting that settles it."""
    values = " or ".join(f'"{choice}"' for choice in choices)
    return InputError(
        f"{name}: {doubt}. Set {key} = {values} under [[sites.<name>.files]] in fusion.toml, "
        f"or pass {flag_for(key)}"
    )
