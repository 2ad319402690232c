"""The steps of the forecast job, without Dagster.

Each asset wraps one of these steps. The backtest and the tests run the same ones in order.
"""

from datetime import date

from fusion_pipeline.config import Config, Home
from fusion_pipeline.pipeline.engine.planning import Plan, Request, pending_days, plan
from fusion_pipeline.pipeline.engine.runner import Outcome, carry_out
from fusion_pipeline.pipeline.engine.stage import Stage
from fusion_pipeline.pipeline.ingest.folders import SOURCES, Source, files_in, sources_of
from fusion_pipeline.pipeline.ingest.inbox import Ingestion, ingest
from fusion_pipeline.pipeline.stages import GRAPH
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import sites_with_files
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.errors import FusionError


def catch_up(config: Config, database: Database, last: date) -> Request:
    """The request of a daily run: whatever is missing or out of date, through `last`.

    It is made before the inbox is read. Earlier days that the inbox then outdates are computed
    too, since each stage first computes all that the requested days rest on.
    """
    with database.reading() as session:
        days = pending_days(GRAPH, session, config, last)
    return Request(days, is_forced=False)


def read_source(source: Source, home: Home, database: Database) -> Ingestion:
    """Reads one folder of every site's inbox, and returns what was found there."""
    return ingest(source, GRAPH, home, database)


def read_inbox(home: Home, database: Database) -> None:
    """Reads all folders of every site's inbox."""
    for source in SOURCES:
        read_source(source, home, database)


def run_stage(stage: Stage, home: Home, database: Database, request: Request) -> Outcome:
    """Computes the requested days, after whatever they rest on that is missing or out of date."""
    with database.write_lock():
        with database.reading() as session:
            steps = plan(GRAPH, session, home.config, stage, request)
            _refuse_unread_inbox(session, home, stage, steps)
        return carry_out(steps, GRAPH, home.config, database)


def run_offline(home: Home, database: Database, request: Request) -> Outcome:
    """All steps but those that ask a service or publish. Returns what all stages computed."""
    read_inbox(home, database)
    whole = Outcome()
    for stage in GRAPH.stages:
        outcome = run_stage(stage, home, database, request)
        whole.failures.update(outcome.failures)
        for table, days_by_site in outcome.computed.items():
            whole.computed.setdefault(table, {}).update(days_by_site)
    return whole


def _refuse_unread_inbox(session: Session, home: Home, target: Stage, steps: Plan) -> None:
    """A stage that is run by itself would otherwise forecast as if the inbox were empty."""
    for stage, sites in reversed(steps.items()):
        if not sites:
            continue
        for source in sources_of(stage, home.config.fusion):
            known = sites_with_files(session, source.folder)
            for site in sites:
                if site not in known and files_in(home.inbox(site, source.folder)):
                    raise FusionError(
                        f"{target.name} rests on inbox/{site}/{source.folder}, which has not been "
                        f"read yet. Materialize {source.table.name} first, or run `fusion run`."
                    )
