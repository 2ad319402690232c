"""Takes production from Home Assistant's statistics.

The PV that the local copy shows goes into `raw_inverter_logs`, as if it were one more file. A row's
`inverter` is the formula of its source. So the log itself says what it was made of, and it is made
the same way while Home Assistant does not answer.
"""

import logging
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cache, partial
from zoneinfo import ZoneInfo

import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.pipeline.engine.planning import Graph
from fusion_pipeline.pipeline.ingest import clock
from fusion_pipeline.pipeline.ingest.fetching import Fetched
from fusion_pipeline.pipeline.ingest.home_assistant_copy import BEGINNING, LocalCopy
from fusion_pipeline.sources.meters.faults import LISTED_FOR, recent_problems
from fusion_pipeline.sources.meters.meter import Metered
from fusion_pipeline.sources.services import client
from fusion_pipeline.sources.services.client import ServiceError
from fusion_pipeline.sources.services.home_assistant import (
    NO_SOLAR_SOURCE,
    SERVICE,
    HomeAssistant,
    Server,
)
from fusion_pipeline.sources.services.home_assistant_meters import Source, night_warning, pv_meters
from fusion_pipeline.store import fetched, files
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import FileKey
from fusion_pipeline.store.freshness import outdate
from fusion_pipeline.store.schema import RAW_INVERTER_LOGS
from fusion_pipeline.util.problems import Problem

log = logging.getLogger(__name__)

# The rows have this in their columns `file` and `naming`. No file's name begins with a slash. It
# sorts before letters and digits, so an owner's file wins where both are equally good.
LOG_NAME = "/home-assistant"


def fetch_production(
    service: HomeAssistant, graph: Graph, config: Config, database: Database
) -> Fetched:
    """Fetches what is new or revised, and outdates the days from the first whose log differs.

    Arguments and result are as `fetch_weather`'s. The problems also name the meters' recent faults.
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
            copy = LocalCopy(name, config.sites[name], database, client.now())
            in_log = [Source.of_formula(formula) for formula in logged.get(name, [])]
            meters = _fetch(service, copy, in_log, result, config, database)
            first_change = _replace_log(name, meters, graph, config, database)
            for source, meter in meters.items():
                result.problems += _problems(source, meter, copy)
                written_from = first_change if source in in_log else BEGINNING
                if written_from and written_from < copy.recent_start:
                    _log_findings(source, meter, copy, written_from)
            _log_revisions(copy)
    return result


def _fetch(
    service: HomeAssistant,
    copy: LocalCopy,
    in_log: Sequence[Source],
    result: Fetched,
    config: Config,
    database: Database,
) -> dict[Source, Metered]:
    """Brings the local copy up to date, and adds to `result`. Returns the meters to add up.

    `in_log` has the sources that were added up so far.
    """
    url = copy.site.home_assistant_url
    if url is None:
        return {}
    log.info("Asking Home Assistant: %s", copy.name)
    try:
        with service.connected(url) as server:
            # This goes first, since it may set aside some of the copy.
            with database.writing() as session:
                clock.hear_witness(session, config, SERVICE, server.clock_error)
            try:
                return _updated_meters(server, copy, result)
            finally:
                result.requests += server.requests
    except ServiceError as error:
        result.problems.append(_no_readings(str(error), copy))
        return _stored_meters(copy, in_log)


def _updated_meters(server: Server, copy: LocalCopy, result: Fetched) -> dict[Source, Metered]:
    named = list(dict.fromkeys(copy.site.home_assistant_statistics))
    dashboard = cache(server.dashboard)
    statistics = named or dashboard().solar
    if not statistics:
        raise ServiceError(NO_SOLAR_SOURCE)
    rows_of = partial(_updated_rows, server, copy, result)
    return pv_meters(statistics, lambda: dashboard().batteries, rows_of, copy.site)


def _stored_meters(copy: LocalCopy, in_log: Sequence[Source]) -> dict[Source, Metered]:
    """No statistic joins the log after a failure, or one inverter could pass for the roof."""
    named = copy.site.home_assistant_statistics
    statistics = [source.statistic for source in in_log if not named or source.statistic in named]
    batteries = [source.battery for source in in_log if source.battery]
    return pv_meters(statistics, lambda: batteries, copy.rows, copy.site)


def _updated_rows(
    server: Server, copy: LocalCopy, result: Fetched, statistics: Sequence[str]
) -> dict[str, pd.DataFrame]:
    """A statistic that cannot be fetched is a problem, and keeps the rows that it has."""
    kinds = server.kinds(statistics)
    for statistic in statistics:
        if kind := kinds.get(statistic):
            copy.update(server, statistic, kind)
            continue
        cause = f"{SERVICE} has no statistic {statistic!r}"
        if statistic in kinds:
            cause = (
                f"{SERVICE}'s statistic {statistic!r} does not count energy or measure power; "
                "name a counter in Wh or kWh, or a sensor in W or kW"
            )
        result.problems.append(_no_readings(cause, copy))
    return copy.rows(statistics)


def _no_readings(cause: str, copy: LocalCopy) -> Problem:
    message = (
        f"{cause.rstrip('.')}. Once that is mended, Fusion fetches the readings that it missed."
    )
    return Problem("readings_missing", message, copy.name)


def _replace_log(
    name: str, meters: Mapping[Source, Metered], graph: Graph, config: Config, database: Database
) -> datetime | None:
    """Writes the rows that differ from the stored ones, and outdates what rests on them.

    Returns when the first of those begins.
    """
    rows = log_rows(meters).assign(site=name, file=LOG_NAME)
    zone = ZoneInfo(config.sites[name].timezone)
    with database.writing() as session:
        replaced = {FileKey(name, LOG_NAME): None}
        first_change = files.replace_rows(session, RAW_INVERTER_LOGS, replaced, rows).get(name)
        if not isinstance(first_change, datetime):
            return None
        resting = graph.tables_resting_on(RAW_INVERTER_LOGS, config.fusion)
        outdate(session, resting, {name: first_change.astimezone(zone).date()})
    return first_change


def log_rows(meters: Mapping[Source, Metered]) -> pd.DataFrame:
    """The intervals whose energy is known, with their `naming` and `inverter`."""
    parts = [
        meter.intervals.dropna(subset="energy_kwh").assign(naming=LOG_NAME, inverter=source.formula)
        for source, meter in meters.items()
    ]
    return pd.concat(parts) if parts else pd.DataFrame(columns=RAW_INVERTER_LOGS.column_names)


def _problems(source: Source, meter: Metered, copy: LocalCopy) -> list[Problem]:
    now = client.now()
    problems = []
    for fault in meter.faults:
        if not fault.is_habit:
            sentence = fault.sentence(source.name, copy.site.timezone)
            since = fault.start.tz_convert(copy.site.timezone).date()
            problems += recent_problems(sentence, fault.end, copy.name, now, since)
    if warning := night_warning(source, meter, copy.site, now):
        problems.append(Problem("meter_fault", warning, copy.name))
    return problems


def _log_findings(source: Source, meter: Metered, copy: LocalCopy, written_from: datetime) -> None:
    """Tells the habits, and the faults that are too old to be problems, of newly written days."""
    for habit in meter.habits:
        log.warning("%s: %s %s", copy.name, source.name, habit)
    for fault in meter.faults:
        if written_from <= fault.end <= client.now() - LISTED_FOR:
            log.warning("%s: %s", copy.name, fault.sentence(source.name, copy.site.timezone))


def _log_revisions(copy: LocalCopy) -> None:
    for statistic, hours in copy.revised_hours.items():
        if not hours:
            continue
        earlier_count = len(set(hours)) - 1
        log.warning(
            "%s: Home Assistant's %s was revised at %s, and the new value counts%s",
            copy.name,
            statistic,
            f"{max(hours).tz_convert(copy.site.timezone):%Y-%m-%d %H:%M}",
            f" (and {earlier_count} more before that)" if earlier_count else "",
        )
