"""Keeps a copy of Home Assistant's statistics in `fetched_production`.

Each fetch asks for as little as it can, and still finds the hours that were revised.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.sources.services.home_assistant import SERVICE, Server, StatisticKind
from fusion_pipeline.store import fetched
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import FETCHES
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.hours import duration_h, micros

ONE_HOUR = timedelta(hours=1)
STEP = timedelta(minutes=5)
# No history is older, even an imported one.
BEGINNING = datetime(1990, 1, 1, tzinfo=UTC)
# Each fetch asks again for the hours of so many days before today. By judgement: integrations that
# take their data from a vendor's cloud fill it in a day or two late.
RECENT_DAYS = 2
# Home Assistant does not page. The hours of so many days are an answer of about 200 kB.
CHUNK_DAYS = 90
# Totals that differ by less than these differ by the rounding of their hours.
DAY_TOLERANCE_KWH = 1e-4
HISTORY_TOLERANCE_KWH = 1e-2
# Five-minute rows that differ from their hour by less than this differ by their rounding.
HOUR_TOLERANCE_KWH = 1e-4


class LocalCopy:
    """One site's statistics as `fetched_production` has them, and their update in one fetch.

    `revised_hours` has, by statistic, the start of each hour whose stored value it has found
    changed. The hours from `recent_start` on are asked for in every fetch.
    """

    def __init__(self, name: str, site: Site, database: Database, now: datetime) -> None:
        self.name = name
        self.site = site
        self._database = database
        self.revised_hours: dict[str, list[pd.Timestamp]] = defaultdict(list)
        self._now = now
        self._today = now.astimezone(ZoneInfo(site.timezone)).date()
        midnights = Days(self._today - timedelta(RECENT_DAYS), self._today).edges(site.timezone)
        self.recent_start = midnights[0].to_pydatetime()
        # Home Assistant's hours are those of UTC, so in some zones none begins at midnight.
        self._todays_first_hour = midnights[-2].ceil("h").to_pydatetime()

    def rows(self, statistics: Sequence[str]) -> dict[str, pd.DataFrame]:
        """By id, the history of each that has any: by the hour, and today by five minutes."""
        histories = {
            statistic: _finest_rows(self._hours(statistic), self._todays_steps(statistic))
            for statistic in statistics
        }
        return {statistic: rows for statistic, rows in histories.items() if not rows.empty}

    def update(self, server: Server, statistic: str, kind: StatisticKind) -> None:
        """Stores what is new or revised. Each answer is kept, even if the next one fails."""
        recent = server.rows(statistic, kind, "hour", self.recent_start, self._now)
        if self._may_differ_before(statistic, kind, recent):
            self._update_history(server, statistic, kind)
        self._store_hours(statistic, recent)

        steps = server.rows(statistic, kind, "5minute", self._todays_first_hour, self._now)
        self._add(statistic, _differences(self._todays_steps(statistic), steps))

    def _hours(self, statistic: str) -> pd.DataFrame:
        return self._stored(statistic, ONE_HOUR, BEGINNING)

    def _todays_steps(self, statistic: str) -> pd.DataFrame:
        return self._stored(statistic, STEP, self._todays_first_hour)

    def _may_differ_before(self, statistic: str, kind: StatisticKind, recent: pd.DataFrame) -> bool:
        """Whether the hours before the `recent` ones must be compared with Home Assistant's.

        A counter's running total shows most changes at once. Energy that was only moved does not
        show in it, and a power has none, so the comparison is also made once a day.
        """
        with self._database.reading() as session:
            subject = self._subject(statistic)
            if not fetched.was_fetched_on(session, SERVICE, subject, self._today):
                return True
        if recent.empty or kind == "power":
            return False
        first = recent.iloc[0]
        hours = self._hours(statistic)
        stored_kwh = hours["energy_kwh"][hours["period_start"] < first["period_start"]].sum()
        their_kwh = first["sum_kwh"] - first["energy_kwh"]
        return abs(stored_kwh - their_kwh) > HISTORY_TOLERANCE_KWH

    def _update_history(self, server: Server, statistic: str, kind: StatisticKind) -> None:
        """Fetches the hours of the days whose totals differ. At first, that is all of them."""
        days = server.rows(statistic, kind, "day", BEGINNING, self._now)
        for start, end in _differing_chunks(days, self._hours(statistic)):
            if start < self.recent_start:
                hours = server.rows(statistic, kind, "hour", start, min(end, self._now))
                self._store_hours(statistic, hours)

        made = (SERVICE, self._subject(statistic), BEGINNING.date(), self._today, self._now, 0)
        with self._database.writing() as session:
            fetched.record_fetches(session, pd.DataFrame([made], columns=FETCHES.column_names))

    def _store_hours(self, statistic: str, answer: pd.DataFrame) -> None:
        if answer.empty:
            return
        stored = self._stored(statistic, ONE_HOUR, answer["period_start"].iloc[0].to_pydatetime())
        differences = _differences(stored, answer)
        self._add(statistic, differences)
        starts = differences["period_start"]
        self.revised_hours[statistic] += starts[starts.isin(stored["period_start"])].tolist()

    def _stored(self, statistic: str, length: timedelta, since: datetime) -> pd.DataFrame:
        with self._database.reading() as session:
            return fetched.newest_rows(session, self.name, statistic, length, since)

    def _add(self, statistic: str, rows: pd.DataFrame) -> None:
        if rows.empty:
            return
        with self._database.writing() as session:
            # One fetch may get two values for an hour, and the later one must win.
            fetched_at = fetched.next_stamp(session, self._now)
            fetched.add_rows(session, self.name, statistic, rows, fetched_at)

    def _subject(self, statistic: str) -> str:
        return f"{self.name}/{statistic}"


def _differences(stored: pd.DataFrame, answer: pd.DataFrame) -> pd.DataFrame:
    """The answer's rows that are new or revised, and a row without energy for each that is gone.

    After a backup is restored, rows are gone and the next one holds their energy, which must not
    count twice. Rows before or after all of the answer's stay, since no other row stands for them.
    """
    if answer.empty:
        return answer
    stored_kwh = stored.set_index("period_start")["energy_kwh"].reindex(answer["period_start"])
    is_changed = answer["energy_kwh"].to_numpy() != stored_kwh.to_numpy()

    answered = answer["period_start"]
    is_spanned = stored["period_start"].between(answered.iloc[0], answered.iloc[-1])
    is_gone = is_spanned & ~stored["period_start"].isin(answered)
    return pd.concat([answer[is_changed], stored[is_gone].assign(energy_kwh=np.nan)])


def _differing_chunks(
    days: pd.DataFrame, hours: pd.DataFrame
) -> Iterator[tuple[datetime, datetime]]:
    """Spans of time that hold each of the `days` to which the `hours` do not add up, oldest first.

    A span begins a day early, so that its answer shows which rows are gone.
    """
    starts_us = micros(hours["period_start"])
    firsts = np.searchsorted(starts_us, micros(days["period_start"]))
    stops = np.searchsorted(starts_us, micros(days["period_end"]))
    running_kwh = np.append(0, hours["energy_kwh"].to_numpy().cumsum())
    stored_kwh = running_kwh[stops] - running_kwh[firsts]
    # A day's mean power is that of the hours that have a row.
    mean_kw = stored_kwh / np.maximum(stops - firsts, 1)
    stored_kwh = np.where(days["is_power"], mean_kw * duration_h(days), stored_kwh)
    has_no_hours = stops == firsts
    has_other_total = np.abs(stored_kwh - days["energy_kwh"].to_numpy()) > DAY_TOLERANCE_KWH

    differing = np.flatnonzero(has_no_hours | has_other_total)
    chunk_numbers = differing // CHUNK_DAYS
    for number in np.unique(chunk_numbers):
        in_chunk = differing[chunk_numbers == number]
        day_before = max(in_chunk[0] - 1, 0)
        start = days["period_start"].iloc[day_before]
        end = days["period_end"].iloc[in_chunk[-1]]
        yield start.to_pydatetime(), end.to_pydatetime()


def _finest_rows(hours: pd.DataFrame, steps: pd.DataFrame) -> pd.DataFrame:
    """The `hours`, with five-minute `steps` in place of those that they add up to, and after them.

    An import corrects only the hours, so those are believed where the two disagree.
    """
    if hours.empty:
        return steps
    step_hours = steps["period_start"].dt.floor("h")
    steps_kwh = steps["energy_kwh"].groupby(step_hours).sum().reindex(hours["period_start"])
    differences_kwh = np.abs(hours["energy_kwh"].to_numpy() - steps_kwh.to_numpy())
    is_replaced = differences_kwh < HOUR_TOLERANCE_KWH

    replaces_an_hour = step_hours.isin(hours["period_start"][is_replaced])
    is_after_the_hours = step_hours >= hours["period_end"].iloc[-1]
    rows = pd.concat([hours[~is_replaced], steps[replaces_an_hour | is_after_the_hours]])
    return rows.sort_values("period_start", ignore_index=True)
