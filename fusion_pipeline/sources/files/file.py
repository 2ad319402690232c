"""A file to be read, and the errors for one that has nothing to read or is ambiguous."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from fusion_pipeline.config import FileHints
from fusion_pipeline.config.home import toml_value
from fusion_pipeline.sources.meters.meter import Roof
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import flag_for


class NothingToReadError(InputError):
    """A sheet lacks the table or the column that is wanted. Another sheet may have it."""


@dataclass(frozen=True)
class File:
    """A file's content, with what is known of it from elsewhere.

    `name` is what messages call it. `timezone` and `roof` are the site's, and `hints` the owner's
    settings for it. `written_at` is when its content was last changed, by the file system.
    """

    name: str
    content: bytes
    timezone: str = "UTC"
    hints: FileHints = field(default_factory=FileHints)
    roof: Roof | None = None
    written_at: datetime | None = None


# A message offers, or gives its reasons against, at most this many columns.
MAX_NAMED = 6

# The value of a hint. Several columns are a tuple, and add up.
Choice = str | tuple[str, ...]


class Ambiguity(NamedTuple):
    """What a file leaves open. `choices` are the values for the hint `key`, the likeliest first."""

    cause: str
    key: str
    choices: tuple[Choice, ...]


class AmbiguityError(InputError):
    """A file can be read in several ways. The message names the settings that settle it."""

    def __init__(self, name: str, *ambiguities: Ambiguity) -> None:
        causes = "; ".join(one.cause for one in ambiguities)
        settings = " and ".join(_setting(one.key, one.choices) for one in ambiguities)
        flags = " and ".join(flag_for(one.key) for one in ambiguities)
        super().__init__(
            f"{name}: {causes}. Set {settings} under [[sites.<name>.files]] in fusion.toml, "
            f"or pass {flags}"
        )
        self.name = name
        self.ambiguities = ambiguities


def _setting(key: str, choices: Sequence[Choice]) -> str:
    return f"{key} = {' or '.join(map(toml_value, choices))}"
