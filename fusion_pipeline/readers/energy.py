"""From a column's values, in the order of the file, to intervals of energy."""

import pandas as pd

from fusion_pipeline.days import DAY
from fusion_pipeline.readers import intervals
from fusion_pipeline.readers.file import NothingToReadError
from fusion_pipeline.readers.intervals import Kind, Role
from fusion_pipeline.readers.log_table import LogTable
from fusion_pipeline.readers.stamps import read_stamps
from fusion_pipeline.readers.vendors import OWN_NAME

SHORTEST_MONTH = 28 * DAY
WEEK = 7 * DAY
# Loggers do write twice in a minute, and portals cut off the seconds. An export may repeat less
# than this share of its stamps, which is set by judgement: more suggest two series in one.
MAX_REPEATED_SHARE = 0.1


def to_intervals(log: LogTable, values: pd.Series, kind: Kind) -> pd.DataFrame:
    """`period_start`, `period_end` and `energy_kwh`, from the kW or kWh of each row."""
    if log.is_daily and not log.end_name:
        return _from_daily_rows(log, values, kind)
    return _from_subdaily_rows(log, values, kind)


def refuse_long_steps(log: LogTable) -> None:
    """Raises NothingToReadError if the rows are totals of weeks, months or years."""
    if not log.is_daily or log.end_name:
        return
    steps = log.stamps.clock_steps
    is_weekly = len(steps) > 1 and (steps == WEEK).all() and log.vendor.name != OWN_NAME
    if is_weekly or steps.min() >= SHORTEST_MONTH:
        rate = "a week" if is_weekly else "a month or less"
        raise NothingToReadError(f"{log.table.name}: has one row {rate}; export days or finer")


def _daily_role(log: LogTable) -> Role:
    """A bare date names its day. Midnight may instead be when a day ended or a counter was read."""
    key = log.timing.columns[0].key
    if key == "period_end":
        return "period_end"
    if key == "date" or log.vendor.role != "reading":
        return "period_start"
    has_time_of_day = ":" in log.table.cells[log.timing.name].iloc[0]
    if log.vendor.is_listed or has_time_of_day or key == "time":
        return "reading"
    return "period_start"


def _from_daily_rows(log: LogTable, values: pd.Series, kind: Kind) -> pd.DataFrame:
    site_timezone = log.table.file.timezone
    dates = intervals.daily_dates(log.stamps, site_timezone, _daily_role(log), kind)
    rows = _without_empty_repeats(pd.DataFrame({"stamp": dates, "value": values}))
    rows = log.table.without_repeats(rows, ["stamp"], log.timing.name)
    values_by_date = rows.set_index("stamp")["value"]
    return intervals.daily_intervals(values_by_date, kind, site_timezone)


def _from_subdaily_rows(log: LogTable, values: pd.Series, kind: Kind) -> pd.DataFrame:
    table = log.table
    rows = pd.DataFrame({"stamp": log.utc, "value": values})
    if log.end_name:
        rows["end"] = read_stamps(table, log.end_name).utc(log.timezone)
        table.refuse(rows["end"] <= rows["stamp"], log.end_name, "is not after period_start")
    # A stamp is NaT if it lies in the hour that the clocks skip.
    rows = _without_empty_repeats(rows[rows["stamp"].notna()])
    is_own_layout = log.vendor.name == OWN_NAME
    if not is_own_layout and 0 < rows["stamp"].duplicated().mean() < MAX_REPEATED_SHARE:
        # Of two values with the same stamp, the higher one counts.
        rows = rows.sort_values(["stamp", "value"]).drop_duplicates("stamp", keep="last")
    rows = table.without_repeats(rows, ["stamp"], log.timing.name)
    return intervals.subdaily_intervals(rows, kind, log.vendor.role, table.file.timezone)


def _without_empty_repeats(rows: pd.DataFrame) -> pd.DataFrame:
    """An event's row has no value, and says nothing against a row that shares its stamp."""
    is_empty = rows["value"].isna()
    if not is_empty.any():
        return rows
    return rows[~(is_empty & rows["stamp"].isin(rows["stamp"][~is_empty]))]
