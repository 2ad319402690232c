"""The unpartitioned asset `live_forecasts`."""

from datetime import UTC, datetime

import dagster as dg

from fusion_pipeline.assets.daily import SITES_CHECK, SITES_CHECK_DESCRIPTION, site_failures
from fusion_pipeline.assets.failures import reported_plainly
from fusion_pipeline.assets.metadata import check_result, table_metadata
from fusion_pipeline.config import Home
from fusion_pipeline.pipeline import live
from fusion_pipeline.pipeline.ingest.folders import sources_of
from fusion_pipeline.pipeline.stages import GRAPH
from fusion_pipeline.pipeline.stages.live_forecasts import AsOf, stage_as_of
from fusion_pipeline.store.database import Database


def live_asset(home: Home) -> dg.AssetsDefinition:
    """The asset that makes the live forecast anew."""
    config = home.config
    # Only what the stage declares is used here. Each run has a moment of its own.
    stage = stage_as_of(AsOf(datetime.now(UTC), config.last_day()))
    sources = [source.table.name for source in sources_of(stage, config.fusion)]
    upstream = [of_days.name for of_days in GRAPH.upstream(stage, config.fusion)]

    @dg.asset(
        name=stage.name,
        group_name=stage.group,
        description=stage.description,
        kinds={"duckdb"},
        metadata=table_metadata(stage.table),
        deps=[*sources, *upstream],
        check_specs=[
            dg.AssetCheckSpec(SITES_CHECK, asset=stage.name, description=SITES_CHECK_DESCRIPTION)
        ],
    )
    def asset(database: dg.ResourceParam[Database]) -> dg.MaterializeResult:
        with reported_plainly():
            outcome = live.run_live(config, database)
            failures = site_failures(outcome, config)
        return dg.MaterializeResult(
            metadata={"sites": len(outcome.computed.get(stage.table, {}))},
            check_results=[check_result(SITES_CHECK, failures, dg.AssetCheckSeverity.ERROR)],
        )

    return asset
