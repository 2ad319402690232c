"""A file to be read, with what is known about it from elsewhere.

What a file leaves open, and the settings that would settle it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from fusion_pipeline.config import FileHints, Site
from fusion_pipeline.config.writing import toml_value
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import flag_for


class NothingToReadError(InputError):
    """A sheet lacks the table or the column that is wanted. Another sheet may have it."""


class Roof(NamedTuple):
    """All that a reader knows of the site. Its angles are left out, as they are often guesses."""

    latitude: float
    longitude: float
    kwp: float

    @classmethod
    def of(cls, site: Site) -> "Roof":
        return cls(site.latitude, site.longitude, site.kwp)


@dataclass(frozen=True)
class File:
    """`name` is what messages call it. `timezone` and `roof` are the site's.

    `written_at` is when its content was last changed, by the file system.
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


class Doubt(NamedTuple):
    """`choices` are the values of the hint `key` that may be right, the likeliest first."""

    cause: str
    key: str
    choices: tuple[Choice, ...]


class DoubtError(InputError):
    """A file can be read in several ways. The message names the settings that settle it."""

    def __init__(self, name: str, *doubts: Doubt) -> None:
        causes = "; ".join(doubt.cause for doubt in doubts)
        settings = " and ".join(_setting(doubt.key, doubt.choices) for doubt in doubts)
        flags = " and ".join(flag_for(doubt.key) for doubt in doubts)
        super().__init__(
            f"{name}: {causes}. Set {settings} under [[sites.<name>.files]] in fusion.toml, "
            f"or pass {flags}"
        )
        self.name = name
        self.doubts = doubts


def _setting(key: str, choices: Sequence[Choice]) -> str:
    return f"{key} = {' or '.join(map(toml_value, choices))}"
