"""Weather forecasts on a site's hours, as they were known before each day began, or later."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import ratio
from fusion_pipeline.frames import float_frame, floats_of, micros_of
from fusion_pipeline.hours import HOUR_US, Pieces, by_day
from fusion_pipeline.solar.variables import (
    IRRADIANCES,
    LEAD,
    SUMS_OVER_THE_PERIOD,
    column_name,
    split_name,
)

DAY_US = 24 * HOUR_US
# A model whose radiation is this much older than another's is left out, since it would only blur.
STALE_AFTER_US = DAY_US
_NEVER = np.iinfo(np.int64).max
# This is what an empty time comes to in microseconds.
_NOT_STATED = np.iinfo(np.int64).min


class Stamps(NamedTuple):
    """When each row's period begins and ends, and when it was issued, if that is stated."""

    starts_us: np.ndarray
    ends_us: np.ndarray
    issued_us: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame) -> "Stamps":
        """Those of a frame with a period and `issued_at`."""
        return cls(*(micros_of(rows, name) for name in ("period_start", "period_end", "issued_at")))

    def at(self, positions: np.ndarray) -> "Stamps":
        """Those of the rows at these positions."""
        return Stamps(*(moments_us[positions] for moments_us in self))


class Values(NamedTuple):
    """Forecast rows of one value each. `column` is its variable's place in `names`, which ascend.

    Of rows that are equally new, the one with the lowest `rank` counts.
    """

    stamps: Stamps
    values: np.ndarray
    column: np.ndarray
    names: list[str]
    rank: np.ndarray


class _Issued(NamedTuple):
    """Forecast periods in pieces, so that any two pieces are of the same time or do not overlap.

    For each piece, `slot` numbers that time, and `ahead_us` is how long before its day began the
    piece was issued.
    """

    pieces: Pieces
    slot: np.ndarray
    ahead_us: np.ndarray
    is_in_time: np.ndarray


def day_ahead_weather(
    forecasts: pd.DataFrame, hours: pd.DataFrame, known_at_us: np.ndarray | None = None
) -> pd.DataFrame:
    """One row for each of `hours`, with a column for each variable and LEAD; NaN where unknown.

    `forecasts` has a `value` for each `variable`, period, `issued_at` and `file`. Each moment takes
    the newest issue from before its day began, and of equally new ones that of the last file.
    `known_at_us` gives each day another moment, through which issues count.
    """
    if forecasts.empty:
        return pd.DataFrame(index=hours.index)
    column, names = pd.factorize(forecasts["variable"], sort=True)
    file_rank = -pd.factorize(forecasts["file"])[0]
    values = Values(
        Stamps.of(forecasts), floats_of(forecasts, "value"), column, list(names), file_rank
    )
    return values_on_hours(values, hours, known_at_us)


def values_on_hours(
    forecasts: Values, hours: pd.DataFrame, known_at_us: np.ndarray | None
) -> pd.DataFrame:
    """As `day_ahead_weather`, of forecasts that are already arrays."""
    stamps = forecasts.stamps
    names = forecasts.names
    issued = _cut(stamps, hours, known_at_us)
    pieces = issued.pieces
    column = forecasts.column[pieces.period]
    is_sunshine = _is_among(names, IRRADIANCES)[column]

    is_newest = _is_newest(issued, names, column, is_sunshine)
    file_rank = forecasts.rank[pieces.period]
    is_used = is_newest & (file_rank == _least_of_its_kind(file_rank, issued, column, is_newest))

    # A sum becomes a rate per hour, and irradiance follows the clear sky.
    is_sum = _is_among(names, SUMS_OVER_THE_PERIOD)[forecasts.column]
    duration_h = (stamps.ends_us - stamps.starts_us) / HOUR_US
    period_means = forecasts.values / np.where(is_sum, duration_h, 1)
    values = period_means[pieces.period] * np.where(is_sunshine, pieces.clear_sky_factors(hours), 1)

    # A cell is one column in one hour. The cells are numbered hour by hour.
    cell = (pieces.hour * len(names) + column)[is_used]
    cell_count = len(hours) * len(names)
    weighted_sums = np.bincount(cell, (values * pieces.overlap_h)[is_used], cell_count)
    known_h = np.bincount(cell, pieces.overlap_h[is_used], cell_count)
    means = ratio(weighted_sums, known_h).reshape(len(hours), len(names))
    sunshine_lead = _lead_days(issued, is_used & is_sunshine, hours)
    lead = np.where(np.isnan(sunshine_lead), _lead_days(issued, is_used, hours), sunshine_lead)

    return without_empty_columns(dict(zip(names, means.T, strict=True)) | {LEAD: lead}, hours)


def without_empty_columns(columns: dict[str, np.ndarray], hours: pd.DataFrame) -> pd.DataFrame:
    """A row for each of `hours`, with those of the columns that have any value."""
    known = {name: values for name, values in columns.items() if not np.isnan(values).all()}
    return float_frame(known, hours.index)


def without_superseded(
    issues: Stamps,
    model: np.ndarray,
    is_whole: np.ndarray,
    hours: pd.DataFrame,
    known_at_us: np.ndarray | None,
) -> np.ndarray:
    """The positions of those rows of `issues` from which `day_ahead_weather` may take a value.

    `model` numbers the model of each row. A row that `is_whole` has every variable of its model, so
    it leaves nothing of its time to that model's older rows.
    """
    issued = _cut(issues, hours, known_at_us)
    row = issued.pieces.period
    supersedes = issued.is_in_time & is_whole[row]
    most_ahead_us = _least_of_its_kind(issued.ahead_us, issued, model[row], supersedes)
    return np.unique(row[issued.is_in_time & (issued.ahead_us <= most_ahead_us)])


def lead_days_of(ahead_us: np.ndarray) -> np.ndarray:
    """The lead in whole days of a forecast that was issued so long before its day began."""
    # An hour is taken off, because the day on which the clocks go back has 25.
    return np.ceil((ahead_us - HOUR_US) / DAY_US).clip(min=1)


def _is_among(names: list[str], variables: list[str]) -> np.ndarray:
    """For each column's name, whether it is of one of these variables."""
    return np.array([split_name(name)[0] in variables for name in names], bool)


def _is_newest(
    issued: _Issued, names: list[str], column: np.ndarray, is_sunshine: np.ndarray
) -> np.ndarray:
    """Whether each piece is of the newest issue in time. `column` has its position in `names`."""
    _, group = np.unique([_chosen_with(name) for name in names], return_inverse=True)
    newest_us = _least_of_its_kind(issued.ahead_us, issued, group[column], issued.is_in_time)
    of_any_model_us = _least_of_its_kind(issued.ahead_us, issued, is_sunshine, issued.is_in_time)
    is_stale = is_sunshine & (issued.ahead_us - STALE_AFTER_US >= of_any_model_us)
    return issued.is_in_time & (issued.ahead_us == newest_us) & ~is_stale


def _chosen_with(name: str) -> str:
    """The column whose issue this one shares. Direct and diffuse agree only with their own GHI."""
    variable, model = split_name(name)
    return column_name("ghi", model) if variable in IRRADIANCES else name


def _cut(stamps: Stamps, hours: pd.DataFrame, known_at_us: np.ndarray | None) -> _Issued:
    """A row without `issued_at` counts as issued one day before its day began."""
    starts_us = stamps.starts_us
    ends_us = stamps.ends_us
    hour_starts_us = micros_of(hours, "period_start")
    hour_ends_us = micros_of(hours, "period_end")
    # In a half-hour time zone, each hour has two slots, which may come from different issues.
    all_edges_us = pd.unique(np.concatenate([hour_starts_us, hour_ends_us, starts_us, ends_us]))
    edges_us = np.unique(all_edges_us.clip(hour_starts_us[0], hour_ends_us[-1]))
    in_slots = Pieces.between(starts_us, ends_us, edges_us[:-1], edges_us[1:])
    hour_of_slot = np.searchsorted(hour_starts_us, edges_us[:-1], side="right") - 1
    pieces = in_slots._replace(hour=hour_of_slot[in_slots.hour])

    days = by_day(hours)
    day = days.of_row[pieces.hour]
    day_start_us = hour_starts_us[days.starts][day]
    stated_us = stamps.issued_us[pieces.period]
    issued_us = np.where(stated_us == _NOT_STATED, day_start_us - DAY_US, stated_us)
    ahead_us = day_start_us - issued_us
    is_in_time = ahead_us > 0 if known_at_us is None else issued_us <= known_at_us[day]
    return _Issued(pieces, in_slots.hour, ahead_us, is_in_time)


def _least_of_its_kind(
    values: np.ndarray, issued: _Issued, kind: np.ndarray, among: np.ndarray
) -> np.ndarray:
    """For each piece: the least value `among` those of its slot and its numbered `kind`."""
    cell = issued.slot * (int(kind.max(initial=0)) + 1) + kind
    least = np.full(cell.max(initial=0) + 1, _NEVER)
    np.minimum.at(least, cell[among], values[among])
    return least[cell]


def _lead_days(issued: _Issued, among: np.ndarray, hours: pd.DataFrame) -> np.ndarray:
    """For each hour, the shortest lead of these pieces; NaN if it has none."""
    lead_days = np.full(len(hours), np.nan)
    np.fmin.at(lead_days, issued.pieces.hour[among], lead_days_of(issued.ahead_us[among]))
    return lead_days
