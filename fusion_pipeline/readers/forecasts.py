"""Ready-made daily forecasts, the five-column CSV among them."""

import numpy as np
import pandas as pd

from fusion_pipeline.readers.file import File
from fusion_pipeline.readers.sheets import Sheet
from fusion_pipeline.readers.stamps import drop_repeats, read_dates
from fusion_pipeline.readers.table import from_each_sheet, read_named_columns

UPPER_LIMITS = {"y_ai": np.inf, "y_gti": np.inf, "y_actual": np.inf, "daylight_hours": 24}


def read_forecasts(file: File, *, needs_all_columns: bool = False) -> pd.DataFrame:
    """`date`, `y_ai`, `y_gti`, `y_actual` and `daylight_hours`, ascending; NaN where not given."""
    sheets = from_each_sheet(file, lambda sheet: _read_sheet(file, sheet, needs_all_columns))
    return pd.concat(sheets).drop_duplicates("date").sort_values("date", ignore_index=True)


def _read_sheet(file: File, sheet: Sheet, needs_all_columns: bool) -> pd.DataFrame:
    table = read_named_columns(file, sheet, ["date"])
    if not needs_all_columns:
        table.pick(["y_ai", "y_gti"])
    elif missing := [column for column in UPPER_LIMITS if column not in table]:
        table.fail(f"the header lacks {', '.join(missing)}; it has {', '.join(table.cells)}")
    rows = pd.DataFrame({"date": read_dates(table, "date")})
    for column, limit in UPPER_LIMITS.items():
        rows[column] = table.numbers(column, 0, limit) if column in table else np.nan
    return drop_repeats(table, rows, ["date"], "date")
