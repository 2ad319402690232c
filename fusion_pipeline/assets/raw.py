"""The unpartitioned assets that read the inbox."""

import dagster as dg

from fusion_pipeline.assets.failures import reported_plainly
from fusion_pipeline.assets.metadata import check_result, table_metadata
from fusion_pipeline.config import Home
from fusion_pipeline.stages.graph import Source
from fusion_pipeline.stages.inbox import ingest
from fusion_pipeline.store.database import Database

FILES_CHECK = "files_readable"


def raw_asset(source: Source, home: Home) -> dg.AssetsDefinition:
    name = source.table.name

    @dg.asset(
        name=name,
        group_name="sources",
        description=source.description,
        kinds={"duckdb"},
        metadata=table_metadata(source.table),
        check_specs=[dg.AssetCheckSpec(FILES_CHECK, asset=name, description="Every file is read.")],
    )
    def asset() -> dg.MaterializeResult:
        database = Database(home.database_path)
        with reported_plainly():
            ingestion = ingest(source, home, database)
            with database.reading() as session:
                rows = session.count(source.table)
        return dg.MaterializeResult(
            metadata={
                "dagster/row_count": rows,
                "files": ingestion.files,
                "files_read": ingestion.files_read,
            },
            check_results=[
                check_result(FILES_CHECK, ingestion.errors, dg.AssetCheckSeverity.ERROR)
            ],
        )

    return asset
