"""Reads forecasts in Fusion's own layouts: of the weather, and external ones of daily energy."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from fusion_pipeline.solar.variables import RANGES, column_name, split_name
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.sheets import Sheet, from_each_sheet
from fusion_pipeline.sources.files.stamps import read_dates, read_stamps
from fusion_pipeline.sources.files.table import CellTable, read_named_columns
from fusion_pipeline.sources.meters.steps import periods

PERIOD_EDGES = ("period_start", "period_end")
WEATHER_TIME_COLUMNS = ("issued_at", *PERIOD_EDGES)

# The columns beside `date`, each with the highest value that it may have.
UPPER_LIMITS = {"y_ai": np.inf, "y_gti": np.inf, "y_actual": np.inf, "daylight_hours": 24}
# A column `y__<name>` has one outside forecaster's daily energy.
OUTSIDE_VARIABLE = "y"
# Far larger values would overflow when they are squared.
MAX_EXTRA_VALUE = 1e100


def read_weather(file: File) -> pd.DataFrame:
    """`issued_at`, `period_start`, `period_end`, `variable` and `value` of each filled cell.

    Times are in UTC, and `issued_at` is NaT where the file does not give it. Values have the units
    of docs/reference/files.md, such as W/m² for irradiance, and one outside its range is refused.
    """
    frames = from_each_sheet(file, lambda sheet: _read_weather_sheet(file, sheet))
    return pd.concat(frames, ignore_index=True)


def _read_weather_sheet(file: File, sheet: Sheet) -> pd.DataFrame:
    table = read_named_columns(file, sheet, PERIOD_EDGES, marked_variables=RANGES)
    if not _has_irradiance_or_clouds(list(table.cells)):
        table.header.require_one_of(["ghi", "cloud_cover"])
    timezone = file.hints.timezone or file.timezone
    rows = _with_times(table, _variables(table), timezone)

    by_time = rows.set_index(list(WEATHER_TIME_COLUMNS)).rename_axis(columns="variable")
    values = by_time.stack().dropna()
    return values.rename("value").reset_index()


def _has_irradiance_or_clouds(names: Collection[str]) -> bool:
    """Whether any model has global irradiance, cloud cover, or both direct and diffuse."""
    for variable, model in map(split_name, names):
        has_both_parts = variable == "dni" and column_name("dhi", model) in names
        if variable in ("ghi", "cloud_cover") or has_both_parts:
            return True
    return False


def _variables(table: CellTable) -> pd.DataFrame:
    """The known variables and any further numeric columns."""
    variables = {}
    for key in table.cells.columns.difference(WEATHER_TIME_COLUMNS):
        variable, _ = split_name(key)
        if variable in RANGES or table.is_numeric(key):
            low, high = RANGES.get(variable, (-np.inf, np.inf))
            variables[key] = table.floats_within(key, low, high)
    return pd.DataFrame(variables)


def _with_times(table: CellTable, variables: pd.DataFrame, timezone: str) -> pd.DataFrame:
    """The rows of `variables` with their `issued_at`, `period_start` and `period_end`."""
    issued_at = _issue_times(table, timezone)
    rows = variables.assign(issued_at=issued_at)
    edges = [edge for edge in PERIOD_EDGES if edge in table]
    for edge in edges:
        rows[edge] = read_stamps(table, edge).utc(timezone, series=issued_at)
    # A stamp is NaT if it lies in the hour that the clocks skip.
    rows = rows.dropna(subset=edges)
    stamped_edge = edges[0]
    rows = table.without_repeats(rows, ["issued_at", stamped_edge], stamped_edge)

    if len(edges) == 2:
        is_backwards = rows["period_end"] <= rows["period_start"]
        table.refuse(is_backwards, "period_end", "is not after period_start")
        return rows
    # Issues may overlap, so the steps come from the stamps of all of them together.
    distinct_stamps = rows[stamped_edge].drop_duplicates().sort_values()
    return rows.merge(periods(distinct_stamps, stamped_edge), on=stamped_edge)


def _issue_times(table: CellTable, timezone: str) -> pd.Series:
    """When each row's forecast was issued, in UTC; NaT where the file does not say."""
    issued_at = pd.Series(pd.NaT, table.cells.index, "datetime64[us, UTC]")
    if "issued_at" not in table:
        return issued_at
    has_issue_time = table.cells.index.isin(table.filled("issued_at").index)
    dated = table.where(has_issue_time)
    # Many rows share an issue time. Each is a series of its own, so that a repeat is not taken for
    # the hour that the clock repeats.
    lines = dated.cells.index.to_series()
    stamps = read_stamps(dated, "issued_at").utc(timezone, series=lines)
    dated.refuse(stamps.isna(), "issued_at", f"does not exist in {timezone}")
    issued_at.update(stamps)
    return issued_at


def read_forecasts(file: File) -> pd.DataFrame:
    """The rows of `raw_forecasts`, by date. The energies keep the file's unit.

    Each date has a row with `y_ai`, `y_gti`, `y_actual` and `daylight_hours`, NaN where not given.
    Each filled cell of a column `y__<name>` has one more, with `forecaster` and `forecast_kwh`.
    Of two sheets that give the same row, the first counts.
    """
    days = pd.concat(from_each_sheet(file, lambda sheet: _read_forecast_sheet(file, sheet)))
    outside = days.drop(columns=list(UPPER_LIMITS))
    cells = outside.melt("date", var_name="forecaster", value_name="forecast_kwh").dropna()
    rows = pd.concat([days[["date", *UPPER_LIMITS]], cells]).drop_duplicates(["date", "forecaster"])
    return rows.sort_values("date", kind="stable", ignore_index=True)


def _read_forecast_sheet(file: File, sheet: Sheet) -> pd.DataFrame:
    table = read_named_columns(file, sheet, ["date"], marked_variables=[OUTSIDE_VARIABLE])
    forecasters = [key for key in table.cells if split_name(key)[1]]
    if not forecasters:
        table.header.require_one_of(["y_ai", "y_gti", "y__<name>"])
    # One forecaster's absurd number is set aside later, and must not cost the others their file.
    return _daily_rows(table, forecasters)


def read_training_data(file: File, extra_columns: Sequence[str] = ()) -> pd.DataFrame:
    """For `fusion forecast`: a row for each `date`, ascending, with NaN for an empty cell.

    The file must have `y_ai`, `y_gti`, `y_actual`, `daylight_hours` and the `extra_columns`.
    Of two sheets with the same date, the first counts.
    """

    def read_sheet(sheet: Sheet) -> pd.DataFrame:
        table = read_named_columns(file, sheet, ["date"])
        missing = [column for column in [*UPPER_LIMITS, *extra_columns] if column not in table]
        if missing:
            table.fail(f"the header lacks {', '.join(missing)}; it has {', '.join(table.cells)}")
        return _daily_rows(table, extra_columns)

    days = pd.concat(from_each_sheet(file, read_sheet))
    return days.drop_duplicates("date").sort_values("date", ignore_index=True)


def _daily_rows(table: CellTable, extra_columns: Sequence[str]) -> pd.DataFrame:
    """The `extra_columns` may hold any numbers."""
    rows = pd.DataFrame({"date": read_dates(table, "date")})
    for column, limit in UPPER_LIMITS.items():
        rows[column] = table.floats_within(column, 0, limit) if column in table else np.nan
    for column in extra_columns:
        rows[column] = table.floats_within(column, -MAX_EXTRA_VALUE, MAX_EXTRA_VALUE)
    return table.without_repeats(rows, ["date"], "date")
