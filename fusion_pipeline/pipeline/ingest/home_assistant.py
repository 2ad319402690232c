"""Takes production from Home Assistant's energy statistics.

Its answers are kept in `fetched_production`, so that each fetch asks for as little as it can. A row
has the rise of a counter since the row before it, which need not be its own period's energy. So the
rows are made into intervals, and the counter's faults are left out and named to the owner. The
intervals go into `raw_inverter_logs` as if they were one more file.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, Site
from fusion_pipeline.pipeline.engine.planning import Graph
from fusion_pipeline.pipeline.ingest import clock
from fusion_pipeline.pipeline.ingest.fetching import Fetched
from fusion_pipeline.quality.latest_readings import ASLEEP_ZENITH_DEG
from fusion_pipeline.solar.geometry import sun_and_clear_sky
from fusion_pipeline.sources.services import client
from fusion_pipeline.sources.services.client import ServiceError
from fusion_pipeline.sources.services.home_assistant import (
    NO_SOLAR_SOURCE,
    SERVICE,
    HomeAssistant,
    Server,
)
from fusion_pipeline.store import fetched, files
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import FileKey
from fusion_pipeline.store.freshness import outdate
from fusion_pipeline.store.schema import FETCHES, RAW_INVERTER_LOGS
from fusion_pipeline.util.days import DAY, HOUR, Days, day_starts
from fusion_pipeline.util.hours import duration_h, micros
from fusion_pipeline.util.problems import Problem

log = logging.getLogger(__name__)

# The rows have this in their columns `file` and `naming`. No file's name begins with a slash. It
# sorts before letters and digits, so an owner's file wins where both are equally good.
LOG_NAME = "/home-assistant"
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


class _LocalCopy:
    """One site's statistics as `fetched_production` has them, and their update in one fetch.

    The rows that it adds, and no others, were fetched at `fetched_at` or later. `revised_hours`
    has, by statistic, the start of each hour whose stored value it has found changed.
    """

    def __init__(self, name: str, site: Site, database: Database, now: datetime) -> None:
        self.name = name
        self.site = site
        self._database = database
        self.revised_hours: dict[str, list[pd.Timestamp]] = defaultdict(list)
        with database.reading() as session:
            self.fetched_at = fetched.next_stamp(session, now)

        self._now = now
        self._today = now.astimezone(ZoneInfo(site.timezone)).date()
        midnights = Days(self._today - timedelta(RECENT_DAYS), self._today).edges(site.timezone)
        self._recent_start = midnights[0].to_pydatetime()
        # Home Assistant's hours are those of UTC, so in some zones none begins at midnight.
        self._todays_first_hour = midnights[-2].ceil("h").to_pydatetime()

    def hours(self, statistic: str) -> pd.DataFrame:
        """The stored hours of the whole history."""
        return self._stored(statistic, ONE_HOUR, BEGINNING)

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
            if not fetched.was_fetched_on(session, SERVICE, subject, self._today):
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
            fetched_at = fetched.next_stamp(session, self.fetched_at)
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


# The thresholds below are set by judgement.
# A smaller fall is an inverter's own use or a rounded reading, and counts as no production.
MAX_JITTER_KWH_PER_KWP = 0.02
# A rise is a jump if full power through its interval, and for so much longer, would not give it.
# A smaller excess may be true energy that was reported late, and is left to the rule for spikes.
JUMP_SLACK_H = 24.0
# Many inverters send nothing at night. If their first row holds more, the gap lasted into the day.
MAX_MORNING_KWH_PER_KWP = 0.3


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


def _as_intervals(rows: pd.DataFrame, site: Site) -> pd.DataFrame:
    """The rows, each with the time in which its energy was made. There must be at least one.

    `is_known` says whether the energy can be used. `fault` is "first", "jump", "fall", "dip" or
    "gap", and empty for a row that needs no mention. `rise_kwh` is the energy before any clipping.
    """
    jitter_kwh = MAX_JITTER_KWH_PER_KWP * site.kwp
    rows = _without_dips(rows, jitter_kwh)
    previous_ends = rows["period_end"].shift(1).fillna(rows["period_start"])
    is_after_night = _is_after_night(rows, previous_ends, site)
    starts = previous_ends.copy()
    # A gap over night held no energy, so the morning's first row does not reach into yesterday.
    starts[is_after_night] = _midnights_before(rows["period_start"][is_after_night], site.timezone)
    intervals = rows.assign(period_start=starts)

    rise_kwh = rows["energy_kwh"].to_numpy()
    length_h = duration_h(intervals)
    # The first row rises from zero to wherever the counter stood.
    is_first = np.arange(len(rows)) == 0
    is_jump = rise_kwh > site.kwp * (length_h + JUMP_SLACK_H)
    is_fall = rise_kwh < -jitter_kwh
    is_after_gap = (previous_ends < rows["period_start"]).to_numpy()
    harmless_kwh = np.where(is_after_night, MAX_MORNING_KWH_PER_KWP * site.kwp, jitter_kwh)
    has_missed_daylight = (rise_kwh > harmless_kwh) | (length_h >= DAY / HOUR)
    faults = {
        "first": is_first & (rise_kwh > site.kwp * length_h),
        "jump": is_jump,
        "fall": is_fall,
        "dip": rows["ends_dip"].to_numpy(),
        "gap": is_after_gap & has_missed_daylight,
    }
    return intervals.assign(
        energy_kwh=rise_kwh.clip(min=0),
        rise_kwh=rise_kwh,
        is_known=~(is_first | is_jump | is_fall),
        fault=np.select(list(faults.values()), list(faults), default=""),
    )


def _without_dips(rows: pd.DataFrame, jitter_kwh: float) -> pd.DataFrame:
    """Merges a fall with the next move of the counter, if that makes up for it; see `ends_dip`."""
    energy_kwh = rows["energy_kwh"].to_numpy(copy=True)
    is_kept = np.ones(len(rows), bool)
    ends_dip = np.zeros(len(rows), bool)
    moves = np.flatnonzero(energy_kwh)
    for position in np.flatnonzero(energy_kwh[moves[:-1]] < -jitter_kwh):
        fall = moves[position]
        recovery = moves[position + 1]
        net_kwh = energy_kwh[fall] + energy_kwh[recovery]
        if net_kwh >= -jitter_kwh:
            is_kept[fall:recovery] = False
            energy_kwh[recovery] = net_kwh
            ends_dip[recovery] = True
    merged = rows.assign(energy_kwh=energy_kwh, ends_dip=ends_dip)
    return merged[is_kept].reset_index(drop=True)


def _is_after_night(rows: pd.DataFrame, previous_ends: pd.Series, site: Site) -> np.ndarray:
    """Whether the rows before each are missing since dusk of the day before."""
    is_after_night = np.zeros(len(rows), bool)
    gaps = np.flatnonzero(previous_ends < rows["period_start"])
    if not len(gaps):
        return is_after_night

    gap_starts = previous_ends.iloc[gaps]
    midnights = _midnights_before(rows["period_start"].iloc[gaps], site.timezone)
    began_last_evening = (gap_starts < midnights) & (gap_starts >= midnights - DAY / 2)
    moments = pd.DataFrame({"period_start": gap_starts, "period_end": gap_starts})
    was_sun_low = sun_and_clear_sky(site, moments)["zenith"] > ASLEEP_ZENITH_DEG
    is_after_night[gaps] = began_last_evening & was_sun_low
    return is_after_night


def _midnights_before(moments: pd.Series, timezone: str) -> pd.Series:
    """When the local day of each moment began."""
    dates = pd.DatetimeIndex(moments).tz_convert(timezone).tz_localize(None).normalize()
    return pd.Series(day_starts(dates, timezone), moments.index)


# By the `fault` of an interval.
FAULT_MESSAGES = {
    "first": "begins with its whole total of {kwh} kWh at {start}, which is left out",
    "jump": "jumps by {kwh} kWh at {start}, which is left out",
    "fall": "falls by {kwh} kWh at {start}, as after a reset; that step is left out",
    "dip": "falls at {start} and is back by {end}; only the net rise of {kwh} kWh counts",
    "gap": "has a gap from {start} to {end}, of which only the total of {kwh} kWh is known",
}
# A fault is a problem until the counter has gone so long without it. By judgement.
FAULT_LISTED_FOR = timedelta(days=7)


def _faults(statistic: str, intervals: pd.DataFrame, copy: _LocalCopy) -> list[Problem]:
    """One problem for each kind of fault, which names its latest case in local time."""
    zone = copy.site.timezone
    problems = []
    for fault, cases in intervals[intervals["fault"] != ""].groupby("fault"):
        latest = cases.iloc[-1]
        finding = FAULT_MESSAGES[fault].format(
            kwh=f"{abs(latest['rise_kwh']):.1f}",
            start=_local(latest["period_start"], zone),
            end=_local(latest["period_end"], zone),
        )
        message = (
            f"Home Assistant's {statistic} {finding}{_and_earlier(len(cases))}. "
            "If that keeps happening, look at the sensor."
        )
        since = cases["period_start"].iloc[0].tz_convert(zone).date()
        problems.append(Problem("meter_fault", message, copy.name, since))
    return problems


def _log_revisions(statistic: str, copy: _LocalCopy) -> None:
    if hours := copy.revised_hours[statistic]:
        log.warning(
            "%s: Home Assistant's %s was revised at %s, and the new value counts%s",
            copy.name,
            statistic,
            _local(max(hours), copy.site.timezone),
            _and_earlier(len(set(hours))),
        )


def _local(moment: pd.Timestamp, timezone: str) -> str:
    return f"{moment.tz_convert(timezone):%Y-%m-%d %H:%M}"


def _and_earlier(case_count: int) -> str:
    return f" (and {case_count - 1} more before that)" if case_count > 1 else ""


def fetch_production(
    service: HomeAssistant, graph: Graph, config: Config, database: Database
) -> Fetched:
    """Fetches what is new or revised, and outdates the days from the first whose log differs.

    Arguments and result are as `fetch_weather`'s. The problems also name the counter's recent
    gaps and jumps.
    """
    result = Fetched()
    with database.reading() as session:
        logged = fetched.inverters_in_log(session, LOG_NAME)
    names = [
        name for name, site in config.sites.items() if site.home_assistant_url or name in logged
    ]
    # A home that has no use for the service must not wait for the write lock, or get a database.
    if not names:
        return result

    clock.read_clock(config, database)
    with database.write_lock():
        # Another run may have written while this one waited.
        with database.reading() as session:
            logged = fetched.inverters_in_log(session, LOG_NAME)
        for name in names:
            copy = _LocalCopy(name, config.sites[name], database, client.now())
            in_log = logged.get(name, [])
            statistics = _fetch(service, copy, in_log, result, config, database)
            rows = _log_rows(copy, statistics, in_log, result)
            _replace_log(name, rows, graph, config, database)
    return result


def _fetch(
    service: HomeAssistant,
    copy: _LocalCopy,
    in_log: Sequence[str],
    result: Fetched,
    config: Config,
    database: Database,
) -> list[str]:
    """Brings the local copy up to date, and adds to `result`. Returns the statistics to add up.

    `in_log` has those that were added up so far.
    """
    url = copy.site.home_assistant_url
    if url is None:
        return []
    named = copy.site.home_assistant_statistics
    log.info("Asking Home Assistant: %s", copy.name)
    try:
        with service.connected(url) as server:
            # This goes first, since it may set aside some of the copy.
            with database.writing() as session:
                clock.hear_witness(session, config, SERVICE, server.clock_error)
            try:
                statistics = list(dict.fromkeys(named or server.solar_statistics()))
                _update(server, copy, statistics, result)
            finally:
                result.requests += server.requests
    except ServiceError as error:
        result.problems.append(_no_readings(str(error), copy))
        # No statistic joins the log after a failure, or one inverter could pass for the roof.
        return [statistic for statistic in in_log if not named or statistic in named]
    return statistics


def _no_readings(cause: str, copy: _LocalCopy) -> Problem:
    message = (
        f"{cause.rstrip('.')}. Once that is mended, Fusion fetches the readings that it missed."
    )
    return Problem("readings_missing", message, copy.name)


def _update(server: Server, copy: _LocalCopy, statistics: Sequence[str], result: Fetched) -> None:
    if not statistics:
        raise ServiceError(NO_SOLAR_SOURCE)
    faults = server.faults(statistics)
    result.problems += [_no_readings(cause, copy) for cause in faults.values()]
    for statistic in statistics:
        if statistic not in faults:
            copy.update(server, statistic)


def _log_rows(
    copy: _LocalCopy, statistics: Sequence[str], in_log: Sequence[str], result: Fetched
) -> pd.DataFrame:
    """The site's rows for `raw_inverter_logs`. Adds their recent faults to `result`.

    Older faults are only logged, by the fetch that brings them.
    """
    parts = []
    for statistic in statistics:
        rows = _finest_rows(copy.hours(statistic), copy.todays_steps(statistic))
        if rows.empty:
            continue
        intervals = _as_intervals(rows, copy.site)
        # Every counter has a first row, so that is no problem even while it is recent.
        is_listed = intervals["period_end"] > client.now() - FAULT_LISTED_FOR
        is_listed &= intervals["fault"] != "first"
        result.problems += _faults(statistic, intervals[is_listed], copy)
        is_new = (intervals["fetched_at"] >= copy.fetched_at) | (statistic not in in_log)
        for fault in _faults(statistic, intervals[is_new & ~is_listed], copy):
            log.warning("%s", fault)
        _log_revisions(statistic, copy)
        parts.append(intervals[intervals["is_known"]].assign(inverter=statistic))
    if not parts:
        return pd.DataFrame(columns=RAW_INVERTER_LOGS.column_names)
    return pd.concat(parts).assign(site=copy.name, file=LOG_NAME, naming=LOG_NAME, is_counted=True)


def _replace_log(
    name: str, rows: pd.DataFrame, graph: Graph, config: Config, database: Database
) -> None:
    """Writes the rows that differ from the stored ones, and outdates what rests on them."""
    zone = ZoneInfo(config.sites[name].timezone)
    with database.writing() as session:
        replaced = {FileKey(name, LOG_NAME): None}
        changes = files.replace_rows(session, RAW_INVERTER_LOGS, replaced, rows)
        first_change = changes.get(name)
        if isinstance(first_change, datetime):
            resting = graph.tables_resting_on(RAW_INVERTER_LOGS, config.fusion)
            outdate(session, resting, {name: first_change.astimezone(zone).date()})
