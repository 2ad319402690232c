"""The events in a roof's past: change points of its performance index, and snow or outages."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.problems import day_in_words

# A change within 10 % of one of these factors goes by its name.
NAMED_FACTORS = {1 / 4: "a quarter", 1 / 3: "a third", 1 / 2: "half", 2: "twice", 3: "three times"}
NAME_TOLERANCE = 0.1


class RoofEvent(NamedTuple):
    """Days on which the roof gave `state`. `last` is None while it lasts."""

    first: pd.Timestamp
    last: pd.Timestamp | None
    kind: Literal["change", "snow", "outage"]
    state: str

    def covers(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """Whether each of these days is one of its own."""
        return (dates >= self.first) & (dates <= (self.last or dates.max()))

    @property
    def sentence(self) -> str:
        """Such as "since 3 May the roof gives about half of what it did"."""
        first = day_in_words(self.first)
        if self.last is None:
            return f"since {first} the roof gives {self.state}"
        if self.last == self.first:
            return f"on {first} the roof gave {self.state}"
        return f"from {first} to {day_in_words(self.last)} the roof gave {self.state}"


def roof_events(results: pd.DataFrame) -> list[RoofEvent]:
    """The events in one site's consecutive rows of `read_results`, oldest first."""
    # Each step on a frame costs by its columns.
    columns = ["date", "actual_kwh", "flags", "reason", "level", "former_level", "since"]
    results = results[[*columns, "was_covered"]]
    events = [*_change_points(results), *_obstructions(results)]
    return sorted(events, key=lambda event: event.first)


def change_event(row: Mapping[str, Any], last: pd.Timestamp | None = None) -> RoofEvent:
    """The latest change point of the performance index, from a row of `roof_levels`."""
    factor = row["level"] / row["former_level"]
    share = share_in_words(factor)
    state = f"about {share} of what it did" if factor < 1 else f"about {share} what it did"
    return RoofEvent(row["since"], last, "change", state)


def share_in_words(factor: float) -> str:
    """Such as "half", "70 %" or "1.4 times"."""
    for near, name in NAMED_FACTORS.items():
        if abs(factor / near - 1) < NAME_TOLERANCE:
            return name
    return f"{100 * factor:.0f} %" if factor < 1 else f"{factor:.1f} times"


def _change_points(results: pd.DataFrame) -> list[RoofEvent]:
    """Each lasts until the next. Its last row has the best estimate of its size."""
    rows = results.dropna(subset="since").drop_duplicates("since", keep="last")
    ends = rows["since"].shift(-1) - pd.Timedelta(days=1)
    return [
        change_event(row, None if pd.isna(last) else last)
        for row, last in zip(rows.to_dict("records"), ends, strict=True)
        if row["level"] != row["former_level"]
    ]


def _obstructions(results: pd.DataFrame) -> list[RoofEvent]:
    """Each spell of logged days with snow or an outage."""
    # A day's verdict is in the next day's row.
    verdicts = results["was_covered"].fillna(False).astype(bool).shift(-1, fill_value=False)
    has_verdict = np.arange(len(results)) < len(results) - 1
    logged = results.assign(is_obstructed=verdicts)[results["actual_kwh"].notna() & has_verdict]
    if not logged["is_obstructed"].any():
        return []

    found = []
    for _, run in logged.groupby(Groups(logged["is_obstructed"].to_numpy()).of_row):
        if not run["is_obstructed"].iloc[0]:
            continue
        first = run["date"].iloc[0]
        last = None if run.index[-1] == logged.index[-1] else run["date"].iloc[-1]
        if (run["flags"].str.contains("snow") | (run["reason"] == "snow")).any():
            found.append(RoofEvent(first, last, "snow", "little, under snow"))
        else:
            found.append(RoofEvent(first, last, "outage", "next to nothing"))
    return found
