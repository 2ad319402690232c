"""Inverter logs in the native format."""

import pandas as pd

from fusion_pipeline.days import DAY, day_starts, duration_h
from fusion_pipeline.readers.stamps import (
    drop_repeats,
    periods,
    read_dates,
    read_stamps,
    steps_to_next,
)
from fusion_pipeline.readers.table import Table, read_table

TIME_COLUMNS = ("period_start", "period_end", "date", "time")
# In order of preference, with how many of each column's unit make a kW or a kWh.
VALUE_COLUMNS = {
    "energy_kwh": 1,
    "energy_wh": 1000,
    "power_kw": 1,
    "power_w": 1000,
    "counter_kwh": 1,
}


def read_production(content: bytes, name: str, timezone: str) -> pd.DataFrame:
    """`period_start`, `period_end` and `energy_kwh` of each logged interval."""
    table = read_table(content, name, TIME_COLUMNS)
    time_column, value_column = table.pick(TIME_COLUMNS), table.pick(VALUE_COLUMNS)
    rows = _rows(table, time_column, value_column, timezone)

    if value_column == "counter_kwh":
        intervals = _from_counter(rows, time_column)
    elif time_column == "time" and value_column.startswith("power"):
        intervals = _from_power_readings(rows)
    else:
        intervals = _periods(rows, time_column)
        hours = duration_h(intervals) if value_column.startswith("power") else 1
        intervals["energy_kwh"] = rows["value"] * hours
    # An inverter's standby draw is logged as negative power, and is not production.
    intervals["energy_kwh"] = intervals["energy_kwh"].clip(lower=0)
    return intervals.dropna().reset_index(drop=True)


def _rows(table: Table, time_column: str, value_column: str, timezone: str) -> pd.DataFrame:
    """Ascending `stamp` and `value` (kW or kWh), and `end` where the file says when a row ends."""
    rows = pd.DataFrame({"value": table.numbers(value_column) / VALUE_COLUMNS[value_column]})
    if time_column == "date":
        dates = pd.DatetimeIndex(read_dates(table, "date"))
        rows["stamp"], rows["end"] = day_starts(dates, timezone), day_starts(dates + DAY, timezone)
    else:
        rows["stamp"] = read_stamps(table, time_column, timezone, series=None)
        if time_column == "period_start" and "period_end" in table:
            rows["end"] = read_stamps(table, "period_end", timezone, series=None)
            table.refuse(rows["end"] <= rows["stamp"], "period_end", "is not after period_start")
    return drop_repeats(table, rows[rows["stamp"].notna()], ["stamp"], time_column)


def _periods(rows: pd.DataFrame, time_column: str) -> pd.DataFrame:
    if "end" in rows:
        return pd.DataFrame({"period_start": rows["stamp"], "period_end": rows["end"]})
    # Energy read at a `time` is what came since the reading before.
    return periods(rows["stamp"], "period_end" if time_column == "time" else time_column)


def _from_power_readings(rows: pd.DataFrame) -> pd.DataFrame:
    """The trapezoid between each reading and the next, unless there is a gap between them."""
    step, is_gap = steps_to_next(rows["stamp"])
    intervals = pd.DataFrame({"period_start": rows["stamp"], "period_end": rows["stamp"] + step})
    mean_kw = (rows["value"] + rows["value"].shift(-1)) / 2
    return intervals.assign(energy_kwh=mean_kw.mask(is_gap) * duration_h(intervals))


def _from_counter(rows: pd.DataFrame, time_column: str) -> pd.DataFrame:
    """The rise from each reading to the next. A row's counter is read when its period ends."""
    readings = rows.assign(read_at=_periods(rows, time_column)["period_end"]).dropna()
    # Zeros after which the counter goes on where it was are a sleeping logger, not a restart.
    awake_kwh = readings["value"].where(readings["value"] > 0)
    readings = readings[awake_kwh.notna() | ~(awake_kwh.bfill() >= awake_kwh.ffill())]
    rise_kwh = readings["value"].diff()
    return pd.DataFrame(
        {
            "period_start": readings["read_at"].shift(1),
            "period_end": readings["read_at"],
            # What came during the step in which the counter fell is not known.
            "energy_kwh": rise_kwh.where(rise_kwh >= 0),
        }
    )
