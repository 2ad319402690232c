"""Each site's next forecast and its problems, and the events in a roof's past.

An event is a change point of the performance index, or a spell of snow or outage.
"""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.evaluation import scores
from fusion_pipeline.evaluation.results import read_results
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import unreadable_files
from fusion_pipeline.store.results import CURTAILED_REASON
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.days import Days

# A site has a problem if more than half of so many past days are unusable.
JUDGED_PAST_DAYS = 7
# The start of a fault is looked for this far back.
FAULT_SEARCH_DAYS = 365
OUT_OF_DATE = "not up to date; `fusion run` catches up"
# A change within 10 % of one of these factors goes by its name.
NAMED_FACTORS = {1 / 4: "a quarter", 1 / 3: "a third", 1 / 2: "half", 2: "twice", 3: "three times"}
NAME_TOLERANCE = 0.1


class RoofEvent(NamedTuple):
    """Days on which the roof gave `state`. `last` is None while it lasts; `label` fits a chart."""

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


def roof_events(results: pd.DataFrame) -> list[RoofEvent]:
    """The events in one site's consecutive rows of `read_results`, oldest first."""
    events = [*_change_points(results), *_obstructions(results)]
    return sorted(events, key=lambda event: event.first)


def change_event(row: Mapping[str, Any], last: pd.Timestamp | None = None) -> RoofEvent:
    """The latest change point of the performance index, from a row of `roof_levels`."""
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
    return RoofEvent(row["since"], last, label, state, is_fault=factor < 1)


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
            found.append(RoofEvent(first, last, "snow", "little, under snow", is_fault=False))
        else:
            found.append(RoofEvent(first, last, "off", "next to nothing", is_fault=True))
    return found


def _day(day: pd.Timestamp) -> str:
    return f"{day.day} {day:%B %Y}"


def overview(config: Config, database: Database) -> pd.DataFrame:
    """Each site's row of `read_results` for tomorrow or the last day, the worst off first.

    The column `problems` lists the site's problems, as sentences.
    """
    day = min(config.today() + timedelta(1), config.last_day())
    results = read_results(config, database, Days(day - timedelta(JUDGED_PAST_DAYS + 1), day))
    of_the_day = results[results["date"] == pd.Timestamp(day)]
    rows = of_the_day.set_index("site").reindex(list(config.sites))

    # A site without a row has NaN for `is_current`.
    outdated_sites = rows.index[rows["is_current"].ne(True)]
    sites_without_weather = rows.index[rows["flags"].str.contains("gti_imputed", na=False)]
    warnings = scores.warnings(config, database)
    not_producing = warnings.pop("roof_is_producing")
    with database.reading() as session:
        unreadable = unreadable_files(session)

    # Each kind of problem has a message by site. The gravest kind comes first.
    kinds = [
        dict.fromkeys(outdated_sites, OUT_OF_DATE),
        not_producing | _faults(config, database, rows, day),
        _mostly_unusable(results[results["date"] < pd.Timestamp(config.today())]),
        unreadable,
        *warnings.values(),
        dict.fromkeys(sites_without_weather, "weather is missing"),
    ]
    rows["problems"] = [[kind[site] for kind in kinds if site in kind] for site in rows.index]
    gravest_first = sorted(rows.index, key=lambda site: [site not in kind for kind in kinds])
    return rows.loc[gravest_first]


def _faults(config: Config, database: Database, rows: pd.DataFrame, day: date) -> dict[str, str]:
    """A sentence for each site whose row is flagged for a fault that lasts."""
    flagged = rows.index[rows["flags"].str.contains("roof_changed|not_producing", na=False)]
    if flagged.empty:
        return {}
    days = Days(day - timedelta(FAULT_SEARCH_DAYS), day)
    results = read_results(config, database, days, list(flagged), has_quantiles=False)
    return {
        site: event.sentence
        for site, of_site in results.groupby("site")
        for event in roof_events(of_site)
        if event.is_fault and event.last is None
    }


def _mostly_unusable(past: pd.DataFrame) -> dict[str, str]:
    """A message for each site most of whose past days are unusable, with the last reason."""
    unusable = past[past["actual_kwh"].isna() & (past["reason"] != CURTAILED_REASON)]
    by_site = unusable.groupby("site")["reason"].agg(["size", "last"])
    return {
        site: f"{count} recent days are unusable ({last_reason})"
        for site, count, last_reason in by_site.itertuples()
        if count > JUDGED_PAST_DAYS / 2
    }
