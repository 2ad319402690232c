"""What all sections of the settings share: value types, and errors that name the key."""

import difflib
from collections.abc import Callable, Collection, Mapping
from datetime import date
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from fusion_pipeline.errors import InputError


def suggestion(word: str, choices: Collection[str]) -> str:
    matches = difflib.get_close_matches(word, choices, n=1)
    return f"; did you mean {matches[0]!r}?" if matches else ""


def refuse_number(value: object) -> object:
    # pydantic would take a number for seconds, since 1970 or since midnight.
    if isinstance(value, int | float):
        raise ValueError(f"write a date as 2025-01-31 and a time as '21:00', not {value!r}")
    return value


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
DayCount = Annotated[int, Field(ge=1, le=3650)]
WindowSize = Annotated[int, Field(ge=3, le=3650)]
Day = Annotated[
    date, Field(ge=date(1970, 1, 1), le=date(2199, 12, 31)), BeforeValidator(refuse_number)
]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: object) -> object:
        known = set(cls.model_fields)
        for key in values if isinstance(values, Mapping) else ():
            if key not in known:
                raise ValueError(f"unknown key {key!r}{suggestion(key, known)}")
        return values


S = TypeVar("S", bound=Section)


def validate(section: type[S], values: Mapping[str, Any], place: Callable[[str], str] = str) -> S:
    """Raises one InputError for the first fault; `place` turns a key path into its location."""
    try:
        return section.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]]
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "is missing"
    elif fault["type"] == "tuple_type" and isinstance(fault["input"], dict):
        cause = "should be a list: put its header in double brackets, [[like.this]]"
    else:
        given = fault["input"] if isinstance(fault["input"], date) else repr(fault["input"])
        cause = f"{fault['msg'].removeprefix('Input ')} (got {given})"
    key_path = "".join(parts).removeprefix(".").removesuffix(".[key]")
    raise InputError(f"{place(key_path)}: {cause}")
