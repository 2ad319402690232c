"""The unpartitioned assets that read the inbox and ask the forecast services."""

from collections.abc import Callable

import dagster as dg

from fusion_pipeline.assets.failures import reported_plainly
from fusion_pipeline.assets.metadata import check_result, table_metadata
from fusion_pipeline.config import Home
from fusion_pipeline.stages.fetching import Fetched, fetch_forecasts, fetch_weather
from fusion_pipeline.stages.graph import Source
from fusion_pipeline.stages.inbox import ingest
from fusion_pipeline.store.database import Database

CHECKS = {"files_readable": "Every file is read.", "services_answer": "Every service answers."}
# For each folder: the resources that fetch the same kind of data, and how.
SERVICES: dict[str, dict[str, Callable[..., Fetched]]] = {
    "production": {},
    "weather": {"open_meteo": fetch_weather},
    "forecasts": {"forecast_solar": fetch_forecasts, "solcast": fetch_forecasts},
}


def raw_asset(source: Source, home: Home) -> dg.AssetsDefinition:
    name, services = source.table.name, SERVICES[source.folder]
    checks = list(CHECKS) if services else ["files_readable"]

    @dg.asset(
        name=name,
        group_name="sources",
        description=source.description,
        kinds={"duckdb"},
        metadata=table_metadata(source.table),
        required_resource_keys=set(services),
        check_specs=[dg.AssetCheckSpec(x, asset=name, description=CHECKS[x]) for x in checks],
    )
    def asset(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        database = Database(home.database_path)
        with reported_plainly():
            ingestion = ingest(source, home, database)
            fetched = [
                fetch(home.config, database, getattr(context.resources, key))
                for key, fetch in services.items()
            ]
            with database.reading() as session:
                rows = session.count(source.table)
        problems = {
            "files_readable": ingestion.errors,
            "services_answer": [error for result in fetched for error in result.errors],
        }
        return dg.MaterializeResult(
            metadata={
                "dagster/row_count": rows,
                "files": ingestion.files,
                "files_read": ingestion.files_read,
                "requests": sum(result.requests for result in fetched),
            },
            check_results=[
                check_result(x, problems[x], dg.AssetCheckSeverity.ERROR) for x in checks
            ],
        )

    return asset
