"""What a file leaves open, and the settings that would settle it."""

from collections.abc import Sequence
from typing import NamedTuple

from fusion_pipeline.config.writing import toml_value
from fusion_pipeline.errors import InputError
from fusion_pipeline.text import flag_for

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
