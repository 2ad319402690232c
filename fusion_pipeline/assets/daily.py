"""The assets that are partitioned by the day being forecast."""

from datetime import date

import dagster as dg
import pandas as pd

from fusion_pipeline.analysis.checks import checks_of
from fusion_pipeline.assets.failures import reported_plainly
from fusion_pipeline.assets.metadata import check_result, table_metadata
from fusion_pipeline.assets.schedule import CATCH_UP_TAG
from fusion_pipeline.config import Config, Home
from fusion_pipeline.days import Days
from fusion_pipeline.errors import FusionError
from fusion_pipeline.stages.graph import sources_of, upstream_stages
from fusion_pipeline.stages.runner import materialize
from fusion_pipeline.stages.stage import Stage
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import totals_by_day
from fusion_pipeline.store.schema import Table

SITES_CHECK = "all_sites_done"


def daily_asset(
    stage: Stage, home: Home, partitions: dg.DailyPartitionsDefinition
) -> dg.AssetsDefinition:
    config, checks = home.config, checks_of(stage)
    descriptions = {check.name: check.description for check in checks}
    descriptions[SITES_CHECK] = "No site failed."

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
            for name, description in descriptions.items()
        ],
    )
    def asset(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        days = Days(*map(date.fromisoformat, context.partition_key_range))
        database = Database(home.database_path)
        with reported_plainly():
            outcome = materialize(stage, home, database, days, CATCH_UP_TAG not in context.run.tags)
            failures = [f"{site}: {cause}" for site, cause in outcome.failures.items()]
            if len(failures) == len(config.sites):
                raise FusionError("\n".join(failures))
            # A site that was up to date is still checked on the last day.
            checked = {
                x: Days(days.last, days.last) for x in config.sites if x not in outcome.failures
            }
            checked |= outcome.computed[stage.table]
            spans = {table: list(sites.values()) for table, sites in outcome.computed.items()}
            spans[stage.table].append(days)
            with database.reading() as session:
                problems = {x.name: x.problems(session, config, checked) for x in checks}
                rows = {
                    x: totals_by_day(session, x, list(config.sites), _hull(spans[x])) for x in spans
                }
        for table in rows:
            _record_days(context, table, rows[table])
        results = [check_result(*item, dg.AssetCheckSeverity.WARN) for item in problems.items()]
        results.append(check_result(SITES_CHECK, failures, dg.AssetCheckSeverity.ERROR))
        return dg.MaterializeResult(check_results=results)

    return asset


def _dependencies(stage: Stage, config: Config) -> list[dg.AssetDep]:
    raw = [dg.AssetDep(source.table.name) for source in sources_of(stage, config.fusion)]
    return raw + [
        dg.AssetDep(
            upstream.name,
            partition_mapping=dg.TimeWindowPartitionMapping(
                start_offset=window.first, end_offset=window.last
            ),
        )
        for upstream, window in upstream_stages(stage, config.fusion).items()
    ]


def _hull(spans: list[Days]) -> Days:
    return Days(min(days.first for days in spans), max(days.last for days in spans))


def _record_days(context: dg.AssetExecutionContext, table: Table, rows: pd.DataFrame) -> None:
    """Give each partition its numbers, also those that were filled in on the way."""
    asset_key = dg.AssetKey(table.name)
    requested = set(context.partition_keys) if asset_key == context.asset_key else set()
    for key, row in rows.to_dict("index").items():
        numbers = {name: value for name, value in row.items() if not pd.isna(value)}
        if key in requested:
            context.add_asset_metadata(numbers, partition_key=key)
        else:
            context.log_event(dg.AssetMaterialization(asset_key, partition=key, metadata=numbers))
