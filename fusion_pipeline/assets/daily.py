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
from fusion_pipeline.stages.graph import sources_of, upstream_stages
from fusion_pipeline.stages.runner import materialize
from fusion_pipeline.stages.stage import Stage
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session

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
            outcome = materialize(stage, home, database, days)
            computed = outcome.computed[stage.table]
            failures = [f"{site}: {cause}" for site, cause in outcome.failures.items()]
            if not computed:
                raise FusionError("\n".join(failures))
            with database.reading() as session:
                problems = {x.name: x.problems(session, config, computed) for x in checks}
                rows = {x: _rows(session, config, x, done) for x, done in outcome.computed.items()}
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


def _rows(
    session: Session, config: Config, table: Table, computed: dict[str, Days]
) -> pd.DataFrame:
    """Every site's rows on the days that were computed for any, so that the totals are whole."""
    days = Days(min(x.first for x in computed.values()), max(x.last for x in computed.values()))
    return pd.concat(
        session.read(table, name, days, site.timezone) for name, site in config.sites.items()
    )


def _record_days(context: dg.AssetExecutionContext, table: Table, rows: pd.DataFrame) -> None:
    """Give each partition its numbers, also those that were filled in on the way."""
    asset_key = dg.AssetKey(table.name)
    requested = set(context.partition_keys) if asset_key == context.asset_key else set()
    for key, numbers in numbers_by_day(table, rows).items():
        if key in requested:
            context.add_asset_metadata(numbers, partition_key=key)
        else:
            context.log_event(dg.AssetMaterialization(asset_key, partition=key, metadata=numbers))
