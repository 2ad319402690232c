"""The paper's features. A row is the end of a step, and its target is the next step."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from fusion_pipeline.days import DAY, HOUR
from fusion_pipeline.models.clear_sky_index import clear_sky_index

PERIODS = {"hour": 24, "day_of_year": 365.25}
WINDOWS = {"1h": HOUR, "4h": 4 * HOUR, "1d": DAY, "2d": 2 * DAY, "1w": 7 * DAY}


def calendar_features(times: pd.DatetimeIndex) -> pd.DataFrame:
    hour = times.hour + times.minute / 60
    return pd.DataFrame(
        {"hour": hour, "day_of_year": times.day_of_year, "month": times.month}, times
    )


def cyclical_features(calendar: pd.DataFrame) -> pd.DataFrame:
    """Equations 24 and 25, so that midnight and New Year are no edges."""
    angles = {name: 2 * np.pi * calendar[name] / period for name, period in PERIODS.items()}
    waves = {f"{x}_{wave.__name__}": wave(angles[x]) for x in angles for wave in (np.sin, np.cos)}
    return pd.DataFrame(waves)


def history_features(
    values: pd.Series, lags: Iterable[int], windows: Iterable[int]
) -> pd.DataFrame:
    """Equations 15, 26 and 27, in steps before the target: lag 1 is the row's own value.

    The windows end there too. As printed, they would hold the target.
    """
    features = {f"before{lag}": values.shift(lag - 1, fill_value=0) for lag in lags}
    for size in windows:
        recent = values.rolling(size, min_periods=1)
        features |= {f"mean{size}": recent.mean(), f"std{size}": recent.std(ddof=0)}
    return pd.DataFrame(features)


def solar_features(steps: pd.DataFrame) -> pd.DataFrame:
    """The irradiance so far, and the sun of the next step, which is known in advance."""
    suns = steps[["ghi", "ghi_clear"]] / 1000
    coming = steps[["zenith", "azimuth", "ghi_clear"]].shift(-1).ffill().add_prefix("next_")
    return coming.assign(
        normalized_ghi=suns["ghi"], ghi_index=clear_sky_index(suns["ghi"], suns["ghi_clear"])
    )


def weather_features(weather: pd.DataFrame) -> pd.DataFrame:
    """Adds what the columns allow: vapour pressure in hPa (Magnus), and differences in K."""
    if "temp_air" not in weather:
        return weather
    air = weather["temp_air"]
    derived = {"temp_change": air.diff().fillna(0)}
    derived |= {
        f"air_minus_{x}": air - weather[x] for x in weather.filter(["temp_dew", "temp_apparent"])
    }
    if "relative_humidity" in weather:
        saturation_hpa = 6.112 * np.exp(17.62 * air / (243.12 + air))
        derived["vapour_pressure_hpa"] = saturation_hpa * weather["relative_humidity"] / 100
    return weather.assign(**derived)


def feature_groups(steps: pd.DataFrame, weather: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The five groups of the paper's ablation.

    Both frames are without gaps, and indexed by the ends of consecutive steps. `steps` has `power`,
    `ghi`, `ghi_clear`, `zenith` and `azimuth`.
    """
    step = steps.index[1] - steps.index[0]
    sizes = [max(round(window / step), 1) for window in WINDOWS.values()]
    calendar = calendar_features(steps.index)
    return {
        "time": calendar,
        "cyclical": cyclical_features(calendar),
        "solar": solar_features(steps),
        "weather": weather_features(weather),
        "lag": history_features(steps["power"], [1, 2, *sizes], sizes),
    }
