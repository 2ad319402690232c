"""One output column of one series, read into intervals."""

import re
from functools import partial

import pandas as pd

from fusion_pipeline.config.site import time_zones
from fusion_pipeline.days import DAY
from fusion_pipeline.readers import intervals
from fusion_pipeline.readers.intervals import Kind, Role
from fusion_pipeline.readers.meaning import Interpretation, settle
from fusion_pipeline.readers.recognition import Output
from fusion_pipeline.readers.stamps import Stamps, read_stamps
from fusion_pipeline.readers.table import Table
from fusion_pipeline.readers.vendors import Vendor
from fusion_pipeline.text import normal

SHORTEST_MONTH = 28 * DAY
# Loggers do write twice in a minute, and portals cut off the seconds. A vendor's export may repeat
# less than this share of its stamps, which is set by judgement: more suggest two series in one.
MAX_REPEATED_SHARE = 0.1

_STATED_TIMEZONE = re.compile(r"(?:time ?zone|zeitzone)\W+([a-z]+/[\w/+-]+)", re.IGNORECASE)


def read_output(
    table: Table, time_name: str, column: str, output: Output, vendor: Vendor
) -> Interpretation:
    """The unit and kind of `column`, and its intervals with their energy in kWh."""
    stamps = read_stamps(table, time_name, vendor.date_orders)
    if intervals.is_daily(stamps) and not _has_both_edges(table, time_name):
        if stamps.clock_steps().min() >= SHORTEST_MONTH:
            table.fail("has one row a month or less; export days or finer")
        role = _daily_role(table, time_name, vendor)
        to_intervals = partial(_from_daily_rows, table, time_name, stamps, role)
    else:
        utc_stamps = stamps.utc(stamp_timezone(table))
        to_intervals = partial(_from_subdaily_rows, table, time_name, utc_stamps, vendor)

    decimal_marks = table.decimal_marks(column, expects_thousands=output.unit in ("W", "Wh"))
    if len(decimal_marks) > 1 and vendor.decimal_mark:
        decimal_marks = [vendor.decimal_mark]
    return settle(table, column, output, stamps.clock, decimal_marks, to_intervals)


def stamp_timezone(table: Table) -> str:
    """The time zone of the stamps that have no offset.

    It comes from a hint with `match`, the header, any other hint, or the site, in this order.
    """
    hints = table.file.hints
    if hints.match and hints.timezone:
        return hints.timezone
    stated = _STATED_TIMEZONE.search(table.header.text)
    if stated and stated[1] in time_zones():
        return stated[1]
    return hints.timezone or table.file.timezone


def _has_both_edges(table: Table, time_name: str) -> bool:
    """Whether the rows state their `period_end` as well as their start."""
    return "period_end" in table and time_name != "period_end"


def _daily_role(table: Table, time_name: str, vendor: Vendor) -> Role:
    """A bare date names its day. Midnight may instead be when a day ended or a counter was read."""
    key = normal(time_name)
    if key == "period_end":
        return "period_end"
    if key == "date" or vendor.role != "reading":
        return "period_start"
    has_time_of_day = ":" in table.cells[time_name].iloc[0]
    if vendor.is_listed or has_time_of_day or key == "time":
        return "reading"
    return "period_start"


def _from_daily_rows(
    table: Table, time_name: str, stamps: Stamps, role: Role, values: pd.Series, kind: Kind
) -> pd.DataFrame:
    site_timezone = table.file.timezone
    dates = intervals.daily_dates(stamps, site_timezone, role, kind)
    rows = pd.DataFrame({"stamp": dates, "value": values})
    rows = table.without_repeats(rows, ["stamp"], time_name)
    values_by_date = rows.set_index("stamp")["value"]
    return intervals.daily_intervals(values_by_date, kind, site_timezone)


def _from_subdaily_rows(
    table: Table,
    time_name: str,
    utc_stamps: pd.Series,
    vendor: Vendor,
    values: pd.Series,
    kind: Kind,
) -> pd.DataFrame:
    rows = pd.DataFrame({"stamp": utc_stamps, "value": values})
    if _has_both_edges(table, time_name):
        rows["end"] = read_stamps(table, "period_end").utc(stamp_timezone(table))
        table.refuse(rows["end"] <= rows["stamp"], "period_end", "is not after period_start")
    # A stamp is NaT if it lies in the hour that the clocks skip.
    rows = rows[rows["stamp"].notna()]
    if vendor.is_listed and rows["stamp"].duplicated().mean() < MAX_REPEATED_SHARE:
        # Of two values with the same stamp, the higher one counts.
        rows = rows.sort_values(["stamp", "value"]).drop_duplicates("stamp", keep="last")
    rows = table.without_repeats(rows, ["stamp"], time_name)
    return intervals.subdaily_intervals(rows, kind, vendor.role, table.file.timezone)
