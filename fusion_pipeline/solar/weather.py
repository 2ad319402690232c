"""Weather forecasts on a site's hours, as they were known before each day began."""

import numpy as np
import pandas as pd

from fusion_pipeline.days import DAY, clear_sky_factors, duration_h, split_by_hour

IRRADIANCES = ["ghi", "dni", "dhi"]
# No file can have such a column, since names are in lower case.
LEAD = "Lead"
HIGH_SUN_W_M2 = 100.0
SUMS_OVER_THE_PERIOD = ["precipitation", "snowfall"]


def day_ahead_weather(forecasts: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    """One row for each of `hours` and one column for each variable; NaN where there is none.

    The column LEAD says how many days before its own the hour's newest value was issued.

    `forecasts` has a `value` for each `variable`, period, `issued_at` and `file`, with the files in
    order of precedence. An hour takes the newest issue from before its day began, and a value
    without `issued_at` counts as issued one day before that.
    """
    cut = split_by_hour(forecasts, hours)
    period, hour = cut["period"].to_numpy(), cut["hour"].to_numpy()
    variable, names = pd.factorize(forecasts["variable"], sort=True)
    day_start = hours.groupby("date")["period_start"].transform("first").array[hour]
    is_sum = forecasts["variable"].isin(SUMS_OVER_THE_PERIOD)
    pieces = cut.assign(
        variable=variable[period],
        value=(forecasts["value"] / duration_h(forecasts).where(is_sum, 1)).to_numpy()[period],
        issued_at=pd.Series(forecasts["issued_at"].array[period]).fillna(
            pd.Series(day_start - DAY)
        ),
        file=pd.factorize(forecasts["file"])[0][period],
        cell=hour * len(names) + variable[period],
    )
    pieces = pieces[pieces["issued_at"] < day_start]
    for precedence in ("issued_at", "file"):
        pieces = pieces[pieces[precedence] == pieces.groupby("cell")[precedence].transform("max")]

    is_irradiance = names.isin(IRRADIANCES)[pieces["variable"]]
    pieces.loc[is_irradiance, "value"] *= clear_sky_factors(pieces[is_irradiance], hours)

    sums, weights = (
        np.bincount(pieces["cell"], values, minlength=len(hours) * len(names))
        for values in (pieces["value"] * pieces["overlap_h"], pieces["overlap_h"])
    )
    means = sums / np.where(weights > 0, weights, np.nan)
    weather = pd.DataFrame(means.reshape(len(hours), len(names)), hours.index, names)
    ahead = (pd.Series(day_start)[pieces.index] - pieces["issued_at"]) / DAY
    # An hour's grace, for the day on which the clocks go back.
    weather[LEAD] = (
        np.ceil(ahead - 1 / 24)
        .clip(lower=1)
        .groupby(pieces["hour"])
        .min()
        .reindex(range(len(hours)))
        .to_numpy()
    )
    return weather.dropna(axis="columns", how="all")


def without_dead_radiation(weather: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    """No light at all under a high sun is a service's way of saying that it has no value."""
    if "ghi" in weather:
        by_day = weather["ghi"].where(hours["ghi_clear"] > HIGH_SUN_W_M2).groupby(hours["date"])
        is_dead = (by_day.transform("max") <= 0) & (by_day.transform("count") > 1)
        weather.loc[is_dead, weather.columns.intersection(IRRADIANCES)] = np.nan
    return weather
