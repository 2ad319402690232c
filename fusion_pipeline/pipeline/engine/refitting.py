"""When a model fit that has failed is tried again.

Each run tries a site's newest failed day once. Once a failed day works, all days from the first
that had failed are out of date. So a lasting fault costs one fit in each run, and a passing one
leaves the rows of a fresh home.
"""

from datetime import date

from fusion_pipeline.config import Config
from fusion_pipeline.pipeline.engine.planning import Graph, Plan
from fusion_pipeline.pipeline.engine.runner import Outcome, carry_out
from fusion_pipeline.pipeline.engine.stage import Stage
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.failed_fits import failed_days
from fusion_pipeline.store.freshness import outdate
from fusion_pipeline.store.schema import MODEL_FITS
from fusion_pipeline.util.days import Days


def carry_out_and_refit(
    plan: Plan, graph: Graph, config: Config, database: Database, stage: Stage, last: date
) -> Outcome:
    """Carries out the plan for a `stage` that fits models, and retries its failures up to `last`.

    The run's next step computes what this outdates. The caller holds the write lock.
    """

    def read_failed_days() -> dict[str, set[date]]:
        with database.reading() as session:
            return failed_days(session, list(config.sites), Days(config.start, last))

    failed_before = read_failed_days()
    planned = carry_out(plan, graph, config, database)
    if not failed_before:
        return planned

    retries = {}
    for name, days in read_failed_days().items():
        newest = max(days)
        computed = plan[stage].get(name)
        was_just_tried = computed is not None and computed.first <= newest
        if not was_just_tried and name not in planned.failures:
            retries[name] = Days(newest, newest)
    outcome = carry_out({stage: retries}, graph, config, database)
    outcome.add(planned)

    still_failed = read_failed_days()
    first_days = {
        name: min(days)
        for name, days in failed_before.items()
        if not days <= still_failed.get(name, set())
    }
    if first_days:
        resting = graph.tables_resting_on(stage.table, config.fusion)
        # The fit that has just worked is sound, and need not be made again.
        tables = [table for table in resting if table != MODEL_FITS]
        with database.writing() as session:
            outdate(session, tables, first_days)
    return outcome
