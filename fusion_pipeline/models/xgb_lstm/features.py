"""The paper's features. A row is the end of a step, and its target is the next step."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from fusion_pipeline.days import DAY, HOUR
from fusion_pipeline.models.clear_sky_index import clear_sky_index

CYCLE_LENGTHS = {"hour": 24, "day_of_year": 365.25}
# Production enters as a lag, a mean and a spread over each of these.
HISTORY_SPANS = (HOUR, 4 * HOUR, DAY, 2 * DAY, 7 * DAY)
# The constants of the Magnus formula for the vapour pressure of saturated air.
MAGNUS_HPA = 6.112
MAGNUS_SLOPE = 17.62
MAGNUS_C = 243.12


def calendar_features(times: pd.DatetimeIndex) -> pd.DataFrame:
    """By time: the `hour` with its fraction, the `day_of_year` and the `month`."""
    hour = times.hour + times.minute / 60
    return pd.DataFrame(
        {"hour": hour, "day_of_year": times.day_of_year, "month": times.month}, index=times
    )


def cyclical_features(calendar: pd.DataFrame) -> pd.DataFrame:
    """Sine and cosine of the day and the year (equations 24 and 25), which have no edges."""
    waves = {}
    for name, length in CYCLE_LENGTHS.items():
        angle = 2 * np.pi * calendar[name] / length
        waves[f"{name}_sin"] = np.sin(angle)
        waves[f"{name}_cos"] = np.cos(angle)
    return pd.DataFrame(waves)


def history_features(
    values: pd.Series, lags: Iterable[int], windows: Iterable[int]
) -> pd.DataFrame:
    """Earlier values, and their rolling means and spreads (equations 15, 26 and 27).

    Lags count steps before the target, so lag 1 is the row's own value. The windows end there too.
    As printed, they would hold the target.
    """
    features = {f"before{lag}": values.shift(lag - 1, fill_value=0) for lag in lags}
    for size in windows:
        recent = values.rolling(size, min_periods=1)
        features[f"mean{size}"] = recent.mean()
        features[f"std{size}"] = recent.std(ddof=0)
    return pd.DataFrame(features)


def solar_features(steps: pd.DataFrame) -> pd.DataFrame:
    """The irradiance so far, and the sun of the next step, which is known in advance."""
    ghi_kw_m2 = steps["ghi"] / 1000
    clear_kw_m2 = steps["ghi_clear"] / 1000
    coming = steps[["zenith", "azimuth", "ghi_clear"]].shift(-1).ffill().add_prefix("next_")
    return coming.assign(
        normalized_ghi=ghi_kw_m2, ghi_index=clear_sky_index(ghi_kw_m2, clear_kw_m2)
    )


def weather_features(weather: pd.DataFrame) -> pd.DataFrame:
    """The weather, with what its columns allow of vapour pressure in hPa and differences in K."""
    if "temp_air" not in weather:
        return weather
    air_c = weather["temp_air"]
    derived = {"temp_change": air_c.diff().fillna(0)}
    if "relative_humidity" in weather:
        saturated_share = weather["relative_humidity"].clip(1, 100) / 100
        # This is the logarithm of the vapour pressure, in units of MAGNUS_HPA.
        exponent = np.log(saturated_share) + MAGNUS_SLOPE * air_c / (MAGNUS_C + air_c)
        dew_point_c = MAGNUS_C * exponent / (MAGNUS_SLOPE - exponent)
        derived["vapour_pressure_hpa"] = MAGNUS_HPA * np.exp(exponent)
        derived["air_minus_dew_point"] = air_c - dew_point_c
    return weather.assign(**derived)


def feature_groups(steps: pd.DataFrame, weather: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The five groups of features in the paper's ablation, by name.

    Both frames are without gaps, and indexed by the ends of consecutive steps. `steps` has
    `period_start`, `power`, `ghi`, `ghi_clear`, `zenith` and `azimuth`.
    """
    step = steps.index[0] - steps["period_start"].iloc[0]
    span_steps = [max(round(span / step), 1) for span in HISTORY_SPANS]
    calendar = calendar_features(steps.index)
    return {
        "time": calendar,
        "cyclical": cyclical_features(calendar),
        "solar": solar_features(steps),
        "weather": weather_features(weather),
        "lag": history_features(steps["power"], lags=[1, 2, *span_steps], windows=span_steps),
    }
