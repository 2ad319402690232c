"""Periods as a matrix, with a row for each day and a column for each step since it began."""

import numpy as np
import pandas as pd

from fusion_pipeline.days import QUARTERS_PER_HOUR, Days, day_numbers
from fusion_pipeline.frames import column_of
from fusion_pipeline.hours import by_day, values_by_hour
from fusion_pipeline.quality.assessment import MAX_HOURS_IN_A_DAY

QUARTER_H = 1 / QUARTERS_PER_HOUR


class Grid:
    """The `periods` of some of `days`. Each row has room for the longest day."""

    def __init__(self, periods: pd.DataFrame, days: Days, steps_per_hour: int) -> None:
        self.periods = periods
        self._shape = (len(days), MAX_HOURS_IN_A_DAY * steps_per_hour)
        self._rows = day_numbers(column_of(periods, "date")) - days.first.toordinal()
        self._columns = by_day(periods).positions()

    def matrix(self, values: np.ndarray | pd.Series, absent: float = 0) -> np.ndarray:
        """A value for each period, laid out by day and step."""
        matrix = np.full(self._shape, absent, float)
        matrix[self._rows, self._columns] = values
        return matrix

    def matrix_of(self, rows: pd.DataFrame, column: str) -> np.ndarray:
        """A column of a table with the same periods, or with some of them; NaN for the others."""
        return self.matrix(values_by_hour(rows, column, self.periods), absent=np.nan)

    def flat(self, matrix: np.ndarray) -> np.ndarray:
        """The reverse of `matrix`."""
        return matrix[self._rows, self._columns]
