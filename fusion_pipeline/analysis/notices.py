"""What has happened to a roof, as spans of days with a sentence each."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs

# A step within 10 % of one of these factors goes by its name.
NAMED_FACTORS = {1 / 4: "a quarter", 1 / 3: "a third", 1 / 2: "half", 2: "twice", 3: "three times"}
NAME_TOLERANCE = 0.1


class Notice(NamedTuple):
    """`last` is None while it lasts. `label` is short enough for a chart."""

    first: pd.Timestamp
    last: pd.Timestamp | None
    label: str
    state: str
    is_fault: bool

    @property
    def sentence(self) -> str:
        """Such as "since 3 May the roof gives about half of what it did"."""
        if self.last is None:
            return f"since {_day(self.first)} the roof gives {self.state}"
        if self.last == self.first:
            return f"on {_day(self.first)} the roof gave {self.state}"
        return f"from {_day(self.first)} to {_day(self.last)} the roof gave {self.state}"


def notices(results: pd.DataFrame) -> list[Notice]:
    """Those of one site's consecutive rows of `read_results`, oldest first."""
    return sorted([*_steps(results), *_covers(results)], key=lambda notice: notice.first)


def step_notice(row: Mapping[str, Any], last: pd.Timestamp | None = None) -> Notice:
    """The step that a row of `roof_levels` has."""
    factor = row["level"] / row["former_level"]
    names = [
        name for near, name in NAMED_FACTORS.items() if abs(factor / near - 1) < NAME_TOLERANCE
    ]
    if factor < 1:
        label = names[0] if names else f"{100 * factor:.0f} %"
        state = f"about {label} of what it did"
    else:
        label = names[0] if names else f"{factor:.1f} times"
        state = f"about {label} what it did"
    return Notice(row["since"], last, label, state, is_fault=factor < 1)


def _steps(results: pd.DataFrame) -> list[Notice]:
    """A step lasts until the next. Its last row knows its size best."""
    rows = results.dropna(subset="since").drop_duplicates("since", keep="last")
    ends = rows["since"].shift(-1) - pd.Timedelta(days=1)
    return [
        step_notice(row, None if pd.isna(last) else last)
        for row, last in zip(rows.to_dict("records"), ends, strict=True)
        if row["level"] != row["former_level"]
    ]


def _covers(results: pd.DataFrame) -> list[Notice]:
    """Each run of logged days on which the roof was covered."""
    verdicts = results["was_covered"].fillna(False).astype(bool).shift(-1, fill_value=False)
    has_verdict = np.arange(len(results)) < len(results) - 1
    logged = results.assign(is_covered=verdicts)[results["actual_kwh"].notna() & has_verdict]
    if not logged["is_covered"].any():
        return []

    found = []
    for _, run in logged.groupby(Runs(logged["is_covered"].to_numpy()).of_row):
        if not run["is_covered"].iloc[0]:
            continue
        first = run["date"].iloc[0]
        last = None if run.index[-1] == logged.index[-1] else run["date"].iloc[-1]
        if (run["flags"].str.contains("snow") | (run["reason"] == "snow")).any():
            found.append(Notice(first, last, "snow", "little, under snow", is_fault=False))
        else:
            found.append(Notice(first, last, "off", "next to nothing", is_fault=True))
    return found


def _day(day: pd.Timestamp) -> str:
    return f"{day.day} {day:%B %Y}"
