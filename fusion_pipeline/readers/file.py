"""A file to be read, with what is known about it from elsewhere."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from fusion_pipeline.config import FileHints, Site
from fusion_pipeline.errors import InputError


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
