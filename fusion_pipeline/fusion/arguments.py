"""The dates and numbers that a caller hands to a FusionForecaster, checked and converted."""

import datetime as dt
import math

import numpy as np

from fusion_pipeline.errors import InputError

DateLike = dt.date | str | np.datetime64


def parse_day(date: DateLike) -> int:
    """The ordinal number of `date`. A time of day is ignored."""
    # pandas' NaT is a date too, and can be told by being unequal to itself.
    if isinstance(date, dt.date) and date == date:
        return date.toordinal()
    text = str(date)[: len("YYYY-MM-DD")]
    try:
        return dt.date.fromisoformat(text).toordinal()
    except ValueError:
        raise InputError(f"date: {date!r} is not a date such as 2025-01-31") from None


def parse_number(
    name: str, value: float | None, low: float = -math.inf, high: float = math.inf
) -> float:
    """`value` as a float, with NaN for None. An error names the argument by `name`."""
    if value is None:
        return math.nan
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name}: {value!r} is not a number") from None
    if math.isinf(number):
        raise InputError(f"{name}: {value!r} is not finite")
    if number < low or number > high:
        raise InputError(f"{name}: {value!r} is not between {low:g} and {high:g}")
    return number
