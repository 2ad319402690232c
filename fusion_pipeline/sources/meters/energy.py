"""From one meter's power, energy or counter readings to the energy of each interval."""

import numpy as np
import pandas as pd

from fusion_pipeline.sources.meters.counters import counter_intervals
from fusion_pipeline.sources.meters.meter import COUNTER_KINDS, Kind, Metered, Role, Roof
from fusion_pipeline.sources.meters.steps import periods, steps_to_next
from fusion_pipeline.util.days import HOUR
from fusion_pipeline.util.hours import duration_h

SECOND = pd.Timedelta(seconds=1)
# One of Home Assistant's hourly statistics is stamped this close to a full or half hour,
STATISTIC_TOLERANCE = HOUR / 20
# and is at least this far from the rows on both sides.
MIN_STATISTIC_STEP = 0.9 * HOUR


def metered(
    rows: pd.DataFrame, kind: Kind, role: Role, timezone: str, roof: Roof | None
) -> Metered:
    """The energy of each interval in one meter's whole log.

    Args:
        rows: An ascending `stamp` in UTC, a `value` in kW or kWh, and perhaps each row's `end`.
        kind: What the values are.
        role: What the stamps mark.
        timezone: That of the site's days.
        roof: The site's place and size, if they are known.
    """
    return Metered(_intervals(rows, kind, role, timezone).assign(is_counted=kind in COUNTER_KINDS))


def _intervals(rows: pd.DataFrame, kind: Kind, role: Role, timezone: str) -> pd.DataFrame:
    """`period_start`, `period_end` and `energy_kwh`, which is NaN where it is not known.

    `rows` has an ascending `stamp`, a `value` in kW or kWh, and perhaps each row's `end`.
    """
    stamps = rows["stamp"]
    values = rows["value"]
    if kind in COUNTER_KINDS:
        if values.count() < 2:
            return _row_periods(rows, "period_start").assign(energy_kwh=np.nan)
        read_at = pd.Index(_reading_times(rows, role))
        return counter_intervals(values.set_axis(read_at), timezone, kind == "today")
    if kind == "power" and role == "reading":
        return _between_power_readings(stamps, values)
    if role == "change":
        return _with_energy(_until_next_change(stamps, values), values, kind)
    # A reading of energy is the energy since the reading before.
    stamped_edge = "period_end" if role == "reading" else role
    return _with_energy(_row_periods(rows, stamped_edge), values, kind)


def _with_energy(spans: pd.DataFrame, values: pd.Series | np.ndarray, kind: Kind) -> pd.DataFrame:
    """`spans` with `energy_kwh`, from each one's mean power in kW or its energy in kWh."""
    energy_kwh = values * duration_h(spans) if kind == "power" else values
    return spans.assign(energy_kwh=energy_kwh)


def _between_power_readings(stamps: pd.Series, power_kw: pd.Series) -> pd.DataFrame:
    """The intervals from each reading to the next, with their energy by the trapezoidal rule."""
    steps = steps_to_next(stamps)
    spans = pd.DataFrame({"period_start": stamps, "period_end": stamps + steps.length})
    mean_kw = (power_kw + power_kw.shift(-1)) / 2
    return _with_energy(spans, mean_kw.mask(steps.is_gap), "power")


def _until_next_change(stamps: pd.Series, values: pd.Series) -> pd.DataFrame:
    """The period for which each value holds, in a log that has a row only when it changes."""
    to_next = -stamps.diff(-1)
    # Zero lasts all night. Any other value that lasts for hours is an outage of the logger.
    holds_until_next = (values == 0) | (to_next <= HOUR)
    lengths = to_next.where(holds_until_next, HOUR)
    # A zero in the last row has no end, and a period must not be empty.
    lengths = lengths.fillna(SECOND)
    return pd.DataFrame({"period_start": stamps, "period_end": stamps + lengths})


def _row_periods(rows: pd.DataFrame, stamped_edge: str) -> pd.DataFrame:
    """The periods as the file gives them or, without its `end`, as the steps imply."""
    if "end" in rows:
        return pd.DataFrame({"period_start": rows["stamp"], "period_end": rows["end"]})
    return periods(rows["stamp"], stamped_edge)


def _reading_times(rows: pd.DataFrame, role: Role) -> pd.Series:
    """When the counter had each row's value."""
    if role == "period_start":
        return _row_periods(rows, role)["period_end"]
    if role == "change":
        return _home_assistant_reading_times(rows["stamp"])
    return rows["stamp"]


def _home_assistant_reading_times(stamps: pd.Series) -> pd.Series:
    """Its older rows are hourly statistics: stamped when the hour starts, and read at its end."""
    hour_starts = stamps.dt.round("30min")
    is_on_the_hour = (stamps - hour_starts).abs() < STATISTIC_TOLERANCE
    is_close_to_next = -stamps.diff(-1) < MIN_STATISTIC_STEP
    is_close_to_previous = stamps.diff() < MIN_STATISTIC_STEP
    is_statistic = is_on_the_hour & ~is_close_to_next & ~is_close_to_previous
    read_at = stamps.mask(is_statistic, hour_starts + HOUR)

    # A statistic that is moved to its hour's end must not overtake the row after it.
    next_read_at = read_at.shift(-1)
    return read_at.mask(read_at >= next_read_at, next_read_at - SECOND)
