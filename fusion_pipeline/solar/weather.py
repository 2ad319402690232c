"""Weather forecasts on a site's hours, as they were known before each day began."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import ratio
from fusion_pipeline.hours import HOUR_US, Pieces, by_day, duration_h, micros

DAY_US = 24 * HOUR_US
IRRADIANCES = ["ghi", "dni", "dhi"]
# No file can have such a column, since names are in lower case.
LEAD = "Lead"
SURE_LIGHT_W_M2 = 100.0
SUMS_OVER_THE_PERIOD = ["precipitation", "snowfall"]


def day_ahead_weather(forecasts: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    """One row for each of `hours` and one column for each variable; NaN where there is none.

    The column LEAD says how many days before its own the hour's newest value was issued.

    `forecasts` has a `value` for each `variable`, period, `issued_at` and `file`, with the files in
    order of precedence. An hour takes the newest issue from before its day began, and a value
    without `issued_at` counts as issued one day before that.
    """
    if forecasts.empty:
        return pd.DataFrame(index=hours.index)
    pieces = Pieces.of(micros(forecasts["period_start"]), micros(forecasts["period_end"]), hours)
    variable, names = pd.factorize(forecasts["variable"], sort=True)
    days, cells = by_day(hours), len(hours) * len(names)
    day_start = micros(hours["period_start"])[days.starts][days.of_row]
    issued_at = micros(forecasts["issued_at"])[pieces.period]
    is_dated = forecasts["issued_at"].notna().to_numpy()[pieces.period]
    ahead_us = day_start[pieces.hour] - np.where(
        is_dated, issued_at, day_start[pieces.hour] - DAY_US
    )
    cell = pieces.hour * len(names) + variable[pieces.period]

    is_used = ahead_us > 0
    for precedence in (-ahead_us, pd.factorize(forecasts["file"])[0][pieces.period]):
        highest = np.full(cells, np.iinfo(np.int64).min)
        np.maximum.at(highest, cell[is_used], precedence[is_used])
        is_used &= precedence == highest[cell]
    pieces, cell = pieces.where(is_used), cell[is_used]

    is_sum, is_irradiance = (
        np.isin(names.to_numpy(), x)[variable] for x in (SUMS_OVER_THE_PERIOD, IRRADIANCES)
    )
    values = (forecasts["value"].to_numpy() / np.where(is_sum, duration_h(forecasts), 1))[
        pieces.period
    ]
    values *= np.where(is_irradiance[pieces.period], pieces.clear_sky_factors(hours), 1)
    sums, hours_known = (np.bincount(cell, x * pieces.overlap_h, cells) for x in (values, 1))
    means = ratio(sums, hours_known)
    lead_days = np.full(len(hours), np.nan)
    # An hour's grace, for the day on which the clocks go back.
    np.fmin.at(lead_days, pieces.hour, np.ceil((ahead_us[is_used] - HOUR_US) / DAY_US).clip(1))
    columns = np.column_stack([means.reshape(len(hours), len(names)), lead_days])
    is_there = ~np.isnan(columns).all(axis=0)
    return pd.DataFrame(columns[:, is_there], hours.index, np.array([*names, LEAD])[is_there])


def without_dead_radiation(weather: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    """No light at all under a high sun is a service's way of saying that it has no value."""
    days = by_day(hours)
    ghi = np.where(
        hours["ghi_clear"].to_numpy() > SURE_LIGHT_W_M2, variable_of(weather, "ghi"), np.nan
    )
    if (is_dead := (days.max(ghi) <= 0) & (days.sum(~np.isnan(ghi)) > 1)).any():
        weather.loc[is_dead[days.of_row], weather.columns.intersection(IRRADIANCES)] = np.nan
    return weather


def variable_of(weather: pd.DataFrame, name: str) -> np.ndarray:
    """All NaN if the weather lacks it."""
    return weather[name].to_numpy(float) if name in weather else np.full(len(weather), np.nan)
