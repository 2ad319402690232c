"""Ready-made daily forecasts, the five-column CSV among them."""

import numpy as np
import pandas as pd

from fusion_pipeline.readers.stamps import drop_repeats, read_dates
from fusion_pipeline.readers.table import read_table

UPPER_LIMITS = {"y_ai": np.inf, "y_gti": np.inf, "y_actual": np.inf, "daylight_hours": 24}


def read_forecasts(content: bytes, name: str, *, needs_all_columns: bool = False) -> pd.DataFrame:
    """`date`, `y_ai`, `y_gti`, `y_actual` and `daylight_hours`, ascending; NaN where not given."""
    table = read_table(content, name, ["date"])
    if not needs_all_columns:
        table.pick(["y_ai", "y_gti"])
    elif missing := [column for column in UPPER_LIMITS if column not in table]:
        table.fail(f"the header lacks {', '.join(missing)}; it has {', '.join(table.cells)}")
    rows = pd.DataFrame({"date": read_dates(table, "date")})
    for column, limit in UPPER_LIMITS.items():
        rows[column] = table.numbers(column, 0, limit) if column in table else np.nan
    return drop_repeats(table, rows, ["date"], "date").reset_index(drop=True)
