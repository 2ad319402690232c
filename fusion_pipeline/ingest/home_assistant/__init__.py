"""Takes production from Home Assistant.

`mirror` keeps its answers in `fetched_production`. `intervals` makes a log of them, which goes into
`raw_inverter_logs` as if it were one more file. `notices` puts that log's faults into words.
"""

import logging
from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.engine.graph import Graph
from fusion_pipeline.ingest.fetching import Fetched
from fusion_pipeline.ingest.home_assistant import notices
from fusion_pipeline.ingest.home_assistant.intervals import as_intervals, finest_rows
from fusion_pipeline.ingest.home_assistant.mirror import Mirror
from fusion_pipeline.providers import client
from fusion_pipeline.providers.client import ServiceError
from fusion_pipeline.providers.home_assistant import NO_SOLAR_SOURCE, HomeAssistant, Server
from fusion_pipeline.store import fetched_production, files
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import FileKey
from fusion_pipeline.store.freshness import outdate
from fusion_pipeline.store.schema import RAW_INVERTER_LOGS

log = logging.getLogger(__name__)

# The `file` and the `naming` of the rows. No file's name begins with a slash. It also sorts before
# letters and digits, so an owner's file wins where both are equally good.
LOG_NAME = "/home-assistant"


def fetch_production(
    service: HomeAssistant, graph: Graph, config: Config, database: Database
) -> Fetched:
    """Fetches what is new or revised, and outdates the days from the first whose log differs.

    The errors also name the gaps, jumps and revisions that this fetch brought.
    """
    fetched = Fetched()
    with database.reading() as session:
        logged = fetched_production.inverters_in_log(session, LOG_NAME)
    names = [
        name for name, site in config.sites.items() if site.home_assistant_url or name in logged
    ]
    # A home that has no use for the service must not wait for a turn, or get a database.
    if not names:
        return fetched

    with database.turn():
        # Another run may have written while this one waited.
        with database.reading() as session:
            logged = fetched_production.inverters_in_log(session, LOG_NAME)
        for name in names:
            mirror = Mirror(name, config.sites[name], database, client.now())
            of_site = Fetched()
            in_log = logged.get(name, [])
            statistics = _fetch(service, mirror, in_log, of_site)
            rows = _log_rows(mirror, statistics, in_log, of_site)
            _replace_log(name, rows, graph, config, database)
            fetched.requests += of_site.requests
            fetched.errors += [f"{name}: {message}" for message in of_site.errors]

    for message in fetched.errors:
        log.warning("%s", message)
    return fetched


def _fetch(
    service: HomeAssistant, mirror: Mirror, in_log: Sequence[str], fetched: Fetched
) -> list[str]:
    """Brings the mirror up to date, and adds to `fetched`. Returns the statistics to add up.

    `in_log` has those that were added up so far.
    """
    url = mirror.site.home_assistant_url
    if url is None:
        return []
    named = mirror.site.home_assistant_statistics
    log.info("Asking Home Assistant: %s", mirror.name)
    try:
        with service.connected(url) as server:
            try:
                statistics = list(dict.fromkeys(named or server.solar_statistics()))
                _update(server, mirror, statistics, fetched)
            finally:
                fetched.requests += server.requests
    except ServiceError as error:
        fetched.errors.append(str(error))
        # No statistic joins the log after a failure, or one inverter could pass for the roof.
        return [statistic for statistic in in_log if not named or statistic in named]
    return statistics


def _update(server: Server, mirror: Mirror, statistics: Sequence[str], fetched: Fetched) -> None:
    if not statistics:
        raise ServiceError(NO_SOLAR_SOURCE)
    faults = server.faults(statistics)
    fetched.errors += faults.values()
    for statistic in statistics:
        if statistic not in faults:
            mirror.update(server, statistic)


def _log_rows(
    mirror: Mirror, statistics: Sequence[str], in_log: Sequence[str], fetched: Fetched
) -> pd.DataFrame:
    """The site's rows for `raw_inverter_logs`. Adds their new faults to `fetched`."""
    parts = []
    for statistic in statistics:
        rows = finest_rows(mirror.hours(statistic), mirror.todays_steps(statistic))
        if rows.empty:
            continue
        intervals = as_intervals(rows, mirror.site)
        new_intervals = intervals
        if statistic in in_log:
            new_intervals = intervals[intervals["fetched_at"] >= mirror.fetched_at]
        revised_hours = mirror.revised_hours[statistic]
        fetched.errors += notices.of(statistic, new_intervals, revised_hours, mirror.site.timezone)
        parts.append(intervals[intervals["is_known"]].assign(inverter=statistic))
    if not parts:
        return pd.DataFrame(columns=RAW_INVERTER_LOGS.column_names)
    return pd.concat(parts).assign(
        site=mirror.name, file=LOG_NAME, naming=LOG_NAME, is_counted=True
    )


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
