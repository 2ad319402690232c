"""Weather forecasts in the native format."""

import numpy as np
import pandas as pd

from fusion_pipeline.readers.file import File
from fusion_pipeline.readers.periods import periods
from fusion_pipeline.readers.sheets import Sheet
from fusion_pipeline.readers.stamps import drop_repeats, read_stamps
from fusion_pipeline.readers.table import Table, from_each_sheet, read_named_columns

TIME_COLUMNS = ("period_start", "period_end")
# Wide enough for any weather, and narrow enough to catch another unit or a -999 for "missing".
RANGES = {
    "ghi": (-50, 2000),
    "dni": (-50, 2000),
    "dhi": (-50, 2000),
    "temp_air": (-95, 70),
    "wind_speed": (0, 150),
    "relative_humidity": (-10, 130),
    "cloud_cover": (-10, 110),
    "precipitation": (-1, 2000),
    "snowfall": (-1, 2000),
    "pressure": (300, 1200),
}


def read_weather(file: File) -> pd.DataFrame:
    """`issued_at`, `period_start`, `period_end`, `variable` and `value` of each filled cell."""
    return pd.concat(from_each_sheet(file, lambda x: _read_sheet(file, x)), ignore_index=True)


def _read_sheet(file: File, sheet: Sheet) -> pd.DataFrame:
    table = read_named_columns(file, sheet, TIME_COLUMNS)
    if not ("dni" in table and "dhi" in table):
        table.pick(["ghi", "cloud_cover"])
    values = pd.DataFrame(
        {
            column: table.numbers(column, *RANGES.get(column, (-np.inf, np.inf)))
            for column in table.cells.columns.difference([*TIME_COLUMNS, "issued_at"])
            if column in RANGES or table.is_numeric(column)
        }
    )
    rows = _with_periods(table, values, file.hints.timezone or file.timezone)
    keys = ["issued_at", *TIME_COLUMNS]
    filled = rows.set_index(keys).rename_axis(columns="variable").stack().dropna()
    return filled.rename("value").reset_index()


def _with_periods(table: Table, values: pd.DataFrame, timezone: str) -> pd.DataFrame:
    issued_at = _issue_times(table, timezone)
    stamps = {
        column: read_stamps(table, column).utc(timezone, series=issued_at)
        for column in TIME_COLUMNS
        if column in table
    }
    column = next(iter(stamps))
    rows = values.assign(issued_at=issued_at, **stamps).dropna(subset=list(stamps))
    rows = drop_repeats(table, rows, ["issued_at", column], column)
    if len(stamps) == 2:
        is_backwards = rows["period_end"] <= rows["period_start"]
        table.refuse(is_backwards, "period_end", "is not after period_start")
        return rows
    # Issues may overlap, so the steps come from the stamps of all of them together.
    distinct = rows[column].drop_duplicates().sort_values()
    return rows.merge(periods(distinct, column), on=column)


def _issue_times(table: Table, timezone: str) -> pd.Series:
    """NaT where the file does not say."""
    issued_at = pd.Series(pd.NaT, table.cells.index, "datetime64[us, UTC]")
    if "issued_at" in table:
        dated = table.where(table.cells.index.isin(table.filled("issued_at").index))
        stamps = read_stamps(dated, "issued_at").utc(timezone, series=dated.cells.index.to_series())
        dated.refuse(stamps.isna(), "issued_at", f"does not exist in {timezone}")
        issued_at.update(stamps)
    return issued_at
