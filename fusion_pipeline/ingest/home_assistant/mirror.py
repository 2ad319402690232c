"""Keeps `fetched_production` in step with Home Assistant, and asks for as little as it can."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import Days
from fusion_pipeline.hours import micros
from fusion_pipeline.providers.home_assistant import SERVICE, Server
from fusion_pipeline.store import fetched_production, ledger
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import FETCHES

HOUR = timedelta(hours=1)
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


class Mirror:
    """One site's fetched statistics, during one fetch.

    The rows that it adds, and no others, were fetched at `fetched_at` or later. `revised_hours`
    has, by statistic, the start of each hour whose stored value it has found changed.
    """

    def __init__(self, name: str, site: Site, database: Database, now: datetime) -> None:
        self.name = name
        self.site = site
        self._database = database
        self.revised_hours: dict[str, list[pd.Timestamp]] = defaultdict(list)
        with database.reading() as session:
            self.fetched_at = fetched_production.next_stamp(session, now)

        self._now = now
        self._today = now.astimezone(ZoneInfo(site.timezone)).date()
        midnights = Days(self._today - timedelta(RECENT_DAYS), self._today).edges(site.timezone)
        self._recent_start = midnights[0].to_pydatetime()
        # Home Assistant's hours are those of UTC, so in some zones none begins at midnight.
        self._todays_first_hour = midnights[-2].ceil("h").to_pydatetime()

    def hours(self, statistic: str) -> pd.DataFrame:
        """The stored hours of the whole history."""
        return self._stored(statistic, HOUR, BEGINNING)

    def todays_steps(self, statistic: str) -> pd.DataFrame:
        """The stored five-minute rows of the hours that begin today."""
        return self._stored(statistic, STEP, self._todays_first_hour)

    def update(self, server: Server, statistic: str) -> None:
        """Stores what is new or revised. Each answer is kept, even if the next one fails."""
        recent = server.rows(statistic, "hour", self._recent_start, self._now)
        if self._may_differ_before(statistic, recent):
            self._update_history(server, statistic)
        self._store_hours(statistic, recent)

        steps = server.rows(statistic, "5minute", self._todays_first_hour, self._now)
        self._add(statistic, _differences(self.todays_steps(statistic), steps))

    def _may_differ_before(self, statistic: str, recent: pd.DataFrame) -> bool:
        """Whether the hours before the `recent` ones must be compared with Home Assistant's.

        The running total shows most changes at once. Energy that was only moved does not show in
        it, so the comparison is also made once a day.
        """
        with self._database.reading() as session:
            subject = self._subject(statistic)
            if not fetched_production.was_fetched_on(session, SERVICE, subject, self._today):
                return True
        if recent.empty:
            return False
        first = recent.iloc[0]
        hours = self.hours(statistic)
        stored_kwh = hours["energy_kwh"][hours["period_start"] < first["period_start"]].sum()
        their_kwh = first["sum_kwh"] - first["energy_kwh"]
        return abs(stored_kwh - their_kwh) > HISTORY_TOLERANCE_KWH

    def _update_history(self, server: Server, statistic: str) -> None:
        """Fetches the hours of the days whose totals differ. At first, that is all of them."""
        days = server.rows(statistic, "day", BEGINNING, self._now)
        for start, end in _differing_chunks(days, self.hours(statistic)):
            if start < self._recent_start:
                hours = server.rows(statistic, "hour", start, min(end, self._now))
                self._store_hours(statistic, hours)

        made = (SERVICE, self._subject(statistic), BEGINNING.date(), self._today, self._now, 0)
        with self._database.writing() as session:
            ledger.record_fetches(session, pd.DataFrame([made], columns=FETCHES.column_names))

    def _store_hours(self, statistic: str, answer: pd.DataFrame) -> None:
        if answer.empty:
            return
        stored = self._stored(statistic, HOUR, answer["period_start"].iloc[0].to_pydatetime())
        differences = _differences(stored, answer)
        self._add(statistic, differences)
        starts = differences["period_start"]
        self.revised_hours[statistic] += starts[starts.isin(stored["period_start"])].tolist()

    def _stored(self, statistic: str, length: timedelta, since: datetime) -> pd.DataFrame:
        with self._database.reading() as session:
            return fetched_production.newest_rows(session, self.name, statistic, length, since)

    def _add(self, statistic: str, rows: pd.DataFrame) -> None:
        if rows.empty:
            return
        with self._database.writing() as session:
            # One fetch may get two values for an hour, and the later one must win.
            fetched_at = fetched_production.next_stamp(session, self.fetched_at)
            fetched_production.add_rows(session, self.name, statistic, rows, fetched_at)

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
