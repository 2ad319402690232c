"""The assets that are partitioned by the day being forecast."""

from datetime import date

import dagster as dg
import pandas as pd

from fusion_pipeline import job
from fusion_pipeline.assets.automation import is_forced
from fusion_pipeline.assets.failures import reported_plainly
from fusion_pipeline.assets.metadata import check_result, table_metadata
from fusion_pipeline.config import Config, Home
from fusion_pipeline.evaluation.checks import checks_of
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.engine.runner import Outcome
from fusion_pipeline.pipeline.engine.stage import Stage
from fusion_pipeline.pipeline.ingest.folders import sources_of
from fusion_pipeline.pipeline.stages import GRAPH
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import totals_by_day
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.errors import FusionError

SITES_CHECK = "all_sites_done"
SITES_CHECK_DESCRIPTION = "No site failed."


def daily_asset(
    stage: Stage, home: Home, partitions: dg.DailyPartitionsDefinition
) -> dg.AssetsDefinition:
    """The asset that runs this stage and its checks."""
    config = home.config
    check_descriptions = {check.name: check.description for check in checks_of(stage)}
    check_descriptions[SITES_CHECK] = SITES_CHECK_DESCRIPTION

    @dg.asset(
        name=stage.name,
        group_name=stage.group,
        description=stage.description,
        kinds={"duckdb"},
        metadata=table_metadata(stage.table),
        partitions_def=partitions,
        backfill_policy=dg.BackfillPolicy.single_run(),
        deps=_dependencies(stage, config),
        check_specs=[
            dg.AssetCheckSpec(name, asset=stage.name, description=description)
            for name, description in check_descriptions.items()
        ],
    )
    def asset(
        context: dg.AssetExecutionContext, database: dg.ResourceParam[Database]
    ) -> dg.MaterializeResult:
        keys = context.partition_key_range
        days = Days(date.fromisoformat(keys.start), date.fromisoformat(keys.end))
        with reported_plainly():
            outcome = job.run_stage(stage, home, database, Request(days, is_forced(context.run)))
            failures = site_failures(outcome, config)
            with database.reading() as session:
                check_results = _check_results(session, config, stage, days, outcome)
                totals = _totals(session, config, stage, days, outcome)

        for table, rows in totals.items():
            _record_days(context, table, rows)
        check_results.append(check_result(SITES_CHECK, failures, dg.AssetCheckSeverity.ERROR))
        return dg.MaterializeResult(check_results=check_results)

    return asset


def site_failures(outcome: Outcome, config: Config) -> list[str]:
    """A line for each site that failed. Raises FusionError if all did."""
    failures = [f"{site}: {cause}" for site, cause in outcome.failures.items()]
    if len(failures) == len(config.sites):
        raise FusionError("\n".join(failures))
    return failures


def _dependencies(stage: Stage, config: Config) -> list[dg.AssetDep]:
    dependencies = [dg.AssetDep(source.table.name) for source in sources_of(stage, config.fusion)]
    for upstream, look_back in GRAPH.upstream(stage, config.fusion).items():
        mapping = dg.TimeWindowPartitionMapping(
            start_offset=look_back.first, end_offset=look_back.last
        )
        dependencies.append(dg.AssetDep(upstream.name, partition_mapping=mapping))
    return dependencies


def _check_results(
    session: Session, config: Config, stage: Stage, days: Days, outcome: Outcome
) -> list[dg.AssetCheckResult]:
    computed = outcome.computed.get(stage.table, {})
    # A site that was up to date is still checked on the last day.
    last_day = Days(days.last, days.last)
    checked = {
        site: computed.get(site, last_day) for site in config.sites if site not in outcome.failures
    }
    return [
        check_result(
            check.name, check.problems(session, config, checked), dg.AssetCheckSeverity.WARN
        )
        for check in checks_of(stage)
    ]


def _totals(
    session: Session, config: Config, stage: Stage, days: Days, outcome: Outcome
) -> dict[Table, pd.DataFrame]:
    """By table, the numbers of the requested days and of all that were computed on the way."""
    spans = {table: list(by_site.values()) for table, by_site in outcome.computed.items()}
    spans.setdefault(stage.table, []).append(days)
    totals = {}
    for table, of_table in spans.items():
        first = min(span.first for span in of_table)
        last = max(span.last for span in of_table)
        totals[table] = totals_by_day(session, table, list(config.sites), Days(first, last))
    return totals


def _record_days(context: dg.AssetExecutionContext, table: Table, totals: pd.DataFrame) -> None:
    """Gives each partition its numbers. One that was not requested needs an event of its own."""
    asset_key = dg.AssetKey(table.name)
    requested = set(context.partition_keys) if asset_key == context.asset_key else set()
    for key, row in totals.to_dict("index").items():
        numbers = {name: value for name, value in row.items() if not pd.isna(value)}
        if key in requested:
            context.add_asset_metadata(numbers, partition_key=key)
        else:
            context.log_event(dg.AssetMaterialization(asset_key, partition=key, metadata=numbers))
