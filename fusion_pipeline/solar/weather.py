"""Weather forecasts on a site's hours, as they were known before each day began, or later."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import ratio
from fusion_pipeline.hours import HOUR_US, Pieces, by_day, duration_h, micros

DAY_US = 24 * HOUR_US
IRRADIANCES = ["ghi", "dni", "dhi"]
SUMS_OVER_THE_PERIOD = ["precipitation", "snowfall"]
# This column says how many days before its own day an hour's newest value was issued. No file can
# have a column of this name, since theirs are put in lower case.
LEAD = "Lead"
# By judgement, some light gets through any cloud if the clear sky is brighter than this.
SURE_LIGHT_W_M2 = 100.0


def day_ahead_weather(
    forecasts: pd.DataFrame, hours: pd.DataFrame, known_at_us: np.ndarray | None = None
) -> pd.DataFrame:
    """One row for each of `hours`, with a column for each variable and LEAD; NaN where unknown.

    `forecasts` has a `value` for each `variable`, period, `issued_at` and `file`. An hour takes the
    newest issue from before its day began, and of equally new ones that of the last file.
    `known_at_us` gives each day another moment, through which issues count.
    """
    if forecasts.empty:
        return pd.DataFrame(index=hours.index)
    pieces = Pieces.of(micros(forecasts["period_start"]), micros(forecasts["period_end"]), hours)
    variable, names = pd.factorize(forecasts["variable"], sort=True)
    file, _ = pd.factorize(forecasts["file"])
    # A cell is one variable in one hour. The cells are numbered hour by hour.
    cell = pieces.hour * len(names) + variable[pieces.period]
    cell_count = len(hours) * len(names)

    days = by_day(hours)
    day = days.of_row[pieces.hour]
    day_start_us = micros(hours["period_start"])[days.starts][day]
    issued_us = _issued_us(forecasts, pieces, day_start_us)
    ahead_us = day_start_us - issued_us
    is_in_time = ahead_us > 0 if known_at_us is None else issued_us <= known_at_us[day]
    is_newest = _is_highest_in_cell(-ahead_us, cell, cell_count, among=is_in_time)
    is_used = _is_highest_in_cell(file[pieces.period], cell, cell_count, among=is_newest)
    pieces = pieces.where(is_used)
    cell = cell[is_used]

    values = _values_of_pieces(forecasts, variable, names, pieces, hours)
    weighted_sums = np.bincount(cell, values * pieces.overlap_h, cell_count)
    known_h = np.bincount(cell, pieces.overlap_h, cell_count)
    means = ratio(weighted_sums, known_h).reshape(len(hours), len(names))
    lead_days = _lead_days(ahead_us[is_used], pieces, hours)

    table = np.column_stack([means, lead_days])
    columns = np.array([*names, LEAD])
    has_values = ~np.isnan(table).all(axis=0)
    return pd.DataFrame(table[:, has_values], index=hours.index, columns=columns[has_values])


def _issued_us(forecasts: pd.DataFrame, pieces: Pieces, day_start_us: np.ndarray) -> np.ndarray:
    """When each piece was issued. Without `issued_at`, that is a day before its own day began."""
    stated_us = micros(forecasts["issued_at"])[pieces.period]
    is_stated = forecasts["issued_at"].notna().to_numpy()[pieces.period]
    return np.where(is_stated, stated_us, day_start_us - DAY_US)


def _is_highest_in_cell(
    rank: np.ndarray, cell: np.ndarray, cell_count: int, among: np.ndarray
) -> np.ndarray:
    """Whether each piece is `among` the candidates, and none of those in its cell outranks it."""
    highest = np.full(cell_count, np.iinfo(np.int64).min)
    np.maximum.at(highest, cell[among], rank[among])
    return among & (rank == highest[cell])


def _values_of_pieces(
    forecasts: pd.DataFrame,
    variable: np.ndarray,
    names: pd.Index,
    pieces: Pieces,
    hours: pd.DataFrame,
) -> np.ndarray:
    """Each piece's value. A sum becomes a rate per hour, and irradiance follows the clear sky.

    `variable` has, for each row of `forecasts`, a position in `names`.
    """
    is_sum = np.isin(names.to_numpy(), SUMS_OVER_THE_PERIOD)[variable]
    is_irradiance = np.isin(names.to_numpy(), IRRADIANCES)[variable]
    period_means = forecasts["value"].to_numpy() / np.where(is_sum, duration_h(forecasts), 1)
    factors = np.where(is_irradiance[pieces.period], pieces.clear_sky_factors(hours), 1)
    return period_means[pieces.period] * factors


def _lead_days(ahead_us: np.ndarray, pieces: Pieces, hours: pd.DataFrame) -> np.ndarray:
    """For each hour, the shortest lead of its pieces in whole days; NaN if it has none."""
    # An hour is taken off, because the day on which the clocks go back has 25.
    piece_lead_days = np.ceil((ahead_us - HOUR_US) / DAY_US).clip(min=1)
    lead_days = np.full(len(hours), np.nan)
    np.fmin.at(lead_days, pieces.hour, piece_lead_days)
    return lead_days


def without_dead_radiation(weather: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    """`weather`, changed in place: a day without any light under a high sun gets NaN irradiance.

    Such zeros are a service's way of saying that it has no value.
    """
    days = by_day(hours)
    is_sun_high = hours["ghi_clear"].to_numpy() > SURE_LIGHT_W_M2
    high_sun_ghi = np.where(is_sun_high, variable_of(weather, "ghi"), np.nan)
    has_several_hours = days.sum(~np.isnan(high_sun_ghi)) > 1
    is_dead = has_several_hours & (days.max(high_sun_ghi) <= 0)
    if is_dead.any():
        weather.loc[is_dead[days.of_row], weather.columns.intersection(IRRADIANCES)] = np.nan
    return weather


def variable_of(weather: pd.DataFrame, name: str) -> np.ndarray:
    """The column `name` as floats, or all NaN if the weather lacks it."""
    if name not in weather:
        return np.full(len(weather), np.nan)
    return weather[name].to_numpy(float)
