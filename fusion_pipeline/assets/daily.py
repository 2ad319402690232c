"""The assets that are partitioned by the day being forecast."""

from datetime import date

import dagster as dg
import pandas as pd

from fusion_pipeline.assets.failures import reported_plainly
from fusion_pipeline.assets.metadata import check_result, numbers_by_day, table_metadata
from fusion_pipeline.config import Config, Home
from fusion_pipeline.days import Days
from fusion_pipeline.errors import FusionError
from fusion_pipeline.stages.checks import checks_of
from fusion_pipeline.stages.graph import SOURCES, upstream_stages
from fusion_pipeline.stages.runner import materialize
from fusion_pipeline.stages.stage import Stage
from fusion_pipeline.store.database import Database

SITES_CHECK = "all_sites_done"


def daily_asset(
    stage: Stage, home: Home, partitions: dg.DailyPartitionsDefinition
) -> dg.AssetsDefinition:
    config, checks = home.config, checks_of(stage)
    descriptions = {check.name: check.description for check in checks}
    descriptions[SITES_CHECK] = "No site failed or lacked its look-back."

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
            outcome = materialize(stage, config, database, days)
            failures = [f"{site}: {cause}" for site, cause in outcome.failures.items()]
            if not outcome.computed:
                raise FusionError("\n".join(failures))
            written = Days(min(done.first for done in outcome.computed.values()), days.last)
            with database.reading() as session:
                problems = {x.name: x.problems(session, config, outcome.computed) for x in checks}
                rows = pd.concat(
                    session.read(stage.table, site, written, config.sites[site].timezone)
                    for site in outcome.computed
                )
        _record_days(context, numbers_by_day(stage.table, rows))
        results = [check_result(*item, dg.AssetCheckSeverity.WARN) for item in problems.items()]
        results.append(check_result(SITES_CHECK, failures, dg.AssetCheckSeverity.ERROR))
        return dg.MaterializeResult(check_results=results)

    return asset


def _dependencies(stage: Stage, config: Config) -> list[dg.AssetDep]:
    reads = stage.reads(config.fusion)
    raw = [dg.AssetDep(source.table.name) for source in SOURCES if source.table in reads]
    return raw + [
        dg.AssetDep(
            upstream.name,
            partition_mapping=dg.TimeWindowPartitionMapping(
                start_offset=window.first, end_offset=window.last
            ),
        )
        for upstream, window in upstream_stages(stage, config.fusion).items()
    ]


def _record_days(context: dg.AssetExecutionContext, numbers: dict[str, dict[str, float]]) -> None:
    """Give each partition its numbers, also the earlier ones that were filled in on the way."""
    requested = set(context.partition_keys)
    for key, values in numbers.items():
        if key in requested:
            context.add_asset_metadata(values, partition_key=key)
        else:
            context.log_event(
                dg.AssetMaterialization(context.asset_key, partition=key, metadata=values)
            )
