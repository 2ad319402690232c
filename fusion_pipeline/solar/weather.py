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

    ahead_us, is_in_time = _timing(forecasts, pieces, hours, known_at_us)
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


def without_superseded(
    issues: pd.DataFrame, is_whole: np.ndarray, hours: pd.DataFrame, known_at_us: np.ndarray | None
) -> pd.DataFrame:
    """Those rows of `issues` from which `day_ahead_weather` may take a value.

    A row that `is_whole` has every variable, so it leaves nothing of its hours to older ones.
    """
    pieces = Pieces.of(micros(issues["period_start"]), micros(issues["period_end"]), hours)
    ahead_us, is_in_time = _timing(issues, pieces, hours, known_at_us)
    supersedes = is_in_time & is_whole[pieces.period]
    most_ahead_us = np.full(len(hours), np.iinfo(np.int64).max)
    np.minimum.at(most_ahead_us, pieces.hour[supersedes], ahead_us[supersedes])
    may_count = is_in_time & (ahead_us <= most_ahead_us[pieces.hour])
    return issues.iloc[np.unique(pieces.period[may_count])]


def _timing(
    forecasts: pd.DataFrame, pieces: Pieces, hours: pd.DataFrame, known_at_us: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """How long before its day began each piece was issued, and whether that is in time.

    Without `issued_at`, it is one day before.
    """
    days = by_day(hours)
    day = days.of_row[pieces.hour]
    day_start_us = micros(hours["period_start"])[days.starts][day]
    stated_us = micros(forecasts["issued_at"])[pieces.period]
    is_stated = forecasts["issued_at"].notna().to_numpy()[pieces.period]
    issued_us = np.where(is_stated, stated_us, day_start_us - DAY_US)
    ahead_us = day_start_us - issued_us
    is_in_time = ahead_us > 0 if known_at_us is None else issued_us <= known_at_us[day]
    return ahead_us, is_in_time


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
