"""Hands the rows of a public table to an asset that names it as an input."""

from dataclasses import dataclass
from datetime import date

import dagster as dg
import pandas as pd

from fusion_pipeline.store.database import Database
from fusion_pipeline.store.public import public_rows, public_table
from fusion_pipeline.util.days import Days

IO_MANAGER_KEY = "fusion_io_manager"


@dataclass
class TableIOManager(dg.IOManager):
    """It reads the database and not the Parquet copies, since the data versions come from there."""

    database: Database
    sites: list[str]

    def handle_output(self, context: dg.OutputContext, obj: object) -> None:
        raise dg.Failure(f"{IO_MANAGER_KEY} only reads. Give your asset another IO manager.")

    def load_input(self, context: dg.InputContext) -> pd.DataFrame:
        view = public_table(context.asset_key.to_user_string())
        if not context.has_asset_partitions:
            with self.database.reading() as session:
                return public_rows(session, view, self.sites, Days(date.min, date.max))
        days = [date.fromisoformat(key) for key in context.asset_partition_keys]
        span = Days(min(days, default=date.max), max(days, default=date.max))
        with self.database.reading() as session:
            rows = public_rows(session, view, self.sites, span)
        return rows[rows["date"].isin(pd.to_datetime(days))].reset_index(drop=True)


def table_io_manager(sites: list[str]) -> dg.IOManagerDefinition:
    """The resource, for these sites' rows."""

    @dg.io_manager(required_resource_keys={"database"})
    def io_manager(context: dg.InitResourceContext) -> TableIOManager:
        """Gives a public table's rows as a frame: those of the input's partitions, or else all."""
        return TableIOManager(context.resources.database, sites)

    return io_manager
