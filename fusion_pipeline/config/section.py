"""What all sections of the settings share: value types, and errors that name the key."""

import difflib
import re
from collections.abc import Callable, Collection, Mapping
from datetime import date
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from fusion_pipeline.util.errors import InputError


def suggestion(word: str, choices: Collection[str]) -> str:
    """A "; did you mean ...?" to append to an error. It is empty if no choice comes close."""
    matches = difflib.get_close_matches(word, choices, n=1)
    return f"; did you mean {matches[0]!r}?" if matches else ""


def refuse_number(value: object) -> object:
    """`value`, unless it is a number, which pydantic would read as seconds for a date or time."""
    if isinstance(value, int | float):
        raise ValueError(f"write a date as 2025-01-31 and a time as '21:00', not {value!r}")
    return value


def _refuse_other_spellings(value: object) -> object:
    """`value`, unless it is a number, or text such as 3/4/2025, which could be two days."""
    if isinstance(value, str) and not re.match(r"\d{4}-", value):
        raise ValueError(f"write a date as 2025-01-31, not {value!r}")
    return refuse_number(value)


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
DayCount = Annotated[int, Field(ge=1, le=3650)]
WindowSize = Annotated[int, Field(ge=3, le=3650)]
Day = Annotated[
    date,
    Field(ge=date(1970, 1, 1), le=date(2199, 12, 31)),
    BeforeValidator(_refuse_other_spellings),
]


class Section(BaseModel):
    """A table of the settings. It cannot be changed, and refuses unknown keys."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: object) -> object:
        if not isinstance(values, Mapping):
            return values
        known = set(cls.model_fields)
        for key in values:
            if key not in known:
                raise ValueError(f"unknown key {key!r}{suggestion(key, known)}")
        return values


SectionT = TypeVar("SectionT", bound=Section)


def validate(
    section: type[SectionT],
    values: Mapping[str, Any],
    place: Callable[[str], str] = str,
    context: object = None,
) -> SectionT:
    """The section with these values. Raises one InputError for the first fault.

    `place` turns the path of the faulty key into its location for the message. `context` is
    handed to the validators.
    """
    try:
        return section.model_validate(values, context=context)
    except ValidationError as error:
        fault = error.errors()[0]
    raise InputError(f"{place(_key_path(fault))}: {_cause(fault)}")


def _key_path(fault: Mapping[str, Any]) -> str:
    """A path such as "sites.roof.arrays[1].kwp", in which lists count from 1."""
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]]
    # pydantic ends the path with "[key]" if the fault is in a key and not in its value.
    return "".join(parts).removeprefix(".").removesuffix(".[key]")


def _cause(fault: Mapping[str, Any]) -> str:
    """pydantic's account of a fault, in words for someone who writes TOML."""
    given = fault["input"]
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] == "missing":
        return "is missing"
    if fault["type"] == "tuple_type" and isinstance(given, dict):
        return "should be a list: put its header in double brackets, [[like.this]]"
    shown = str(given) if isinstance(given, date) else repr(given)
    return f"{fault['msg'].removeprefix('Input ')} (got {shown})"
