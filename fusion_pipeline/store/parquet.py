"""Parquet files, which DuckDB reads without a further dependency."""

from contextlib import closing
from pathlib import Path

import duckdb
import pandas as pd


def read_parquet(path: Path) -> pd.DataFrame:
    """All rows of the file, with its times in UTC."""
    with closing(duckdb.connect()) as connection:
        connection.execute("SET TimeZone = 'UTC'")
        return connection.read_parquet(str(path)).df()
