"""Hands the rows of a public table to an asset that names it as an input."""

import dagster as dg
import pandas as pd

from fusion_pipeline.api import read_table

IO_MANAGER_KEY = "fusion_io_manager"


class TableIOManager(dg.ConfigurableIOManager):
    """Gives the rows of a public table as a frame: those of the input's partitions, or else all."""

    home: str

    def handle_output(self, context: dg.OutputContext, obj: object) -> None:
        raise dg.Failure(f"{IO_MANAGER_KEY} only reads. Give {context.name} another IO manager.")

    def load_input(self, context: dg.InputContext) -> pd.DataFrame:
        name = context.asset_key.path[-1]
        if not context.has_asset_partitions:
            return read_table(name, home=self.home)
        days = pd.to_datetime(context.asset_partition_keys)
        if days.empty:
            return read_table(name, home=self.home).iloc[:0]
        rows = read_table(name, home=self.home, first=days.min(), last=days.max())
        return rows[rows["date"].isin(days)].reset_index(drop=True)
