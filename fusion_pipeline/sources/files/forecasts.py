"""Reads external daily forecasts, among them the five-column CSV of `fusion forecast`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.sheets import Sheet, from_each_sheet
from fusion_pipeline.sources.files.stamps import read_dates
from fusion_pipeline.sources.files.table import read_named_columns

# The columns beside `date`, each with the highest value that it may have.
UPPER_LIMITS = {"y_ai": np.inf, "y_gti": np.inf, "y_actual": np.inf, "daylight_hours": 24}
# Far larger values would overflow when they are squared.
MAX_EXTRA_VALUE = 1e100


def read_forecasts(
    file: File, *, needs_all_columns: bool = False, extra_columns: Sequence[str] = ()
) -> pd.DataFrame:
    """`date`, `y_ai`, `y_gti`, `y_actual` and `daylight_hours`, ascending; NaN where not given.

    The file must also have the `extra_columns`, which hold any numbers. The energies keep the
    file's unit. Of two sheets with the same date, the first counts.
    """
    needed = [*UPPER_LIMITS, *extra_columns] if needs_all_columns else extra_columns
    frames = from_each_sheet(file, lambda sheet: _read_sheet(file, sheet, needed, extra_columns))
    return pd.concat(frames).drop_duplicates("date").sort_values("date", ignore_index=True)


def _read_sheet(
    file: File, sheet: Sheet, needed: Sequence[str], extra_columns: Sequence[str]
) -> pd.DataFrame:
    table = read_named_columns(file, sheet, ["date"])
    missing = [column for column in needed if column not in table]
    if missing:
        table.fail(f"the header lacks {', '.join(missing)}; it has {', '.join(table.cells)}")
    table.header.require_one_of(["y_ai", "y_gti"])

    rows = pd.DataFrame({"date": read_dates(table, "date")})
    for column, limit in UPPER_LIMITS.items():
        rows[column] = table.floats_within(column, 0, limit) if column in table else np.nan
    for column in extra_columns:
        rows[column] = table.floats_within(column, -MAX_EXTRA_VALUE, MAX_EXTRA_VALUE)
    return table.without_repeats(rows, ["date"], "date")
