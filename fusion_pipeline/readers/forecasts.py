"""Ready-made daily forecasts, the five-column CSV among them."""

import numpy as np
import pandas as pd

from fusion_pipeline.readers.body import read_named_columns
from fusion_pipeline.readers.file import File
from fusion_pipeline.readers.formats import from_each_sheet
from fusion_pipeline.readers.sheet import Sheet
from fusion_pipeline.readers.stamps import read_dates

# The columns beside `date`, each with the highest value that it may have.
UPPER_LIMITS = {"y_ai": np.inf, "y_gti": np.inf, "y_actual": np.inf, "daylight_hours": 24}


def read_forecasts(file: File, *, needs_all_columns: bool = False) -> pd.DataFrame:
    """`date`, `y_ai`, `y_gti`, `y_actual` and `daylight_hours`, ascending; NaN where not given.

    The energies keep the file's unit. Of two sheets with the same date, the first counts.
    """
    frames = from_each_sheet(file, lambda sheet: _read_sheet(file, sheet, needs_all_columns))
    return pd.concat(frames).drop_duplicates("date").sort_values("date", ignore_index=True)


def _read_sheet(file: File, sheet: Sheet, needs_all_columns: bool) -> pd.DataFrame:
    table = read_named_columns(file, sheet, ["date"])
    missing = [column for column in UPPER_LIMITS if column not in table]
    if needs_all_columns and missing:
        table.fail(f"the header lacks {', '.join(missing)}; it has {', '.join(table.cells)}")
    table.header.require_one_of(["y_ai", "y_gti"])

    rows = pd.DataFrame({"date": read_dates(table, "date")})
    for column, limit in UPPER_LIMITS.items():
        rows[column] = table.floats_within(column, 0, limit) if column in table else np.nan
    return table.without_repeats(rows, ["date"], "date")
