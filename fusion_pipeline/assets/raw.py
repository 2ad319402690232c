"""The unpartitioned assets that read the inbox and ask the services."""

from collections.abc import Callable

import dagster as dg

from fusion_pipeline import job
from fusion_pipeline.assets.failures import reported_plainly
from fusion_pipeline.assets.metadata import check_result, table_metadata
from fusion_pipeline.config import Home
from fusion_pipeline.pipeline.ingest import folders
from fusion_pipeline.pipeline.ingest.fetching import Fetched
from fusion_pipeline.pipeline.ingest.folders import Source
from fusion_pipeline.pipeline.ingest.forecast_services import fetch_forecasts
from fusion_pipeline.pipeline.ingest.home_assistant import fetch_production
from fusion_pipeline.pipeline.ingest.weather_service import fetch_weather
from fusion_pipeline.pipeline.stages import GRAPH

# For each source: the resources that fetch the same kind of data, and how.
SERVICES: dict[Source, dict[str, Callable[..., Fetched]]] = {
    folders.PRODUCTION: {"home_assistant": fetch_production},
    folders.WEATHER: {"open_meteo": fetch_weather},
    folders.FORECASTS: {"forecast_solar": fetch_forecasts, "solcast": fetch_forecasts},
}


def raw_asset(source: Source, home: Home) -> dg.AssetsDefinition:
    """The asset that reads this source's files, and asks its services."""
    name = source.table.name
    services = SERVICES[source]
    check_descriptions = {
        "files_readable": "Every file is read.",
        "services_answer": "Every service answers.",
    }

    @dg.asset(
        name=name,
        group_name="sources",
        description=source.description,
        kinds={"duckdb"},
        metadata=table_metadata(source.table),
        required_resource_keys={"database", *services},
        check_specs=[
            dg.AssetCheckSpec(check, asset=name, description=description)
            for check, description in check_descriptions.items()
        ],
    )
    def asset(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
        database = context.resources.database
        with reported_plainly():
            ingestion = job.read_source(source, home, database)
            fetched = [
                fetch(getattr(context.resources, key), GRAPH, home.config, database)
                for key, fetch in services.items()
            ]
            with database.reading() as session:
                row_count = session.count(source.table)

        problems = {
            "files_readable": ingestion.errors,
            "services_answer": [error for result in fetched for error in result.errors],
        }
        return dg.MaterializeResult(
            metadata={
                "dagster/row_count": row_count,
                "files": ingestion.files,
                "files_read": ingestion.files_read,
                "requests": sum(result.requests for result in fetched),
            },
            check_results=[
                check_result(check, problems[check], dg.AssetCheckSeverity.ERROR)
                for check in check_descriptions
            ],
        )

    return asset
