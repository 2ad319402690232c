"""What a learned forecaster knows about an hour."""

import numpy as np
import pandas as pd

NEIGHBOUR_HOURS = (-2, -1, 1, 2)


def snap(values: pd.Series) -> pd.Series:
    """Round to about a millionth.

    Trees split on exact values, so the last bit of a division by the site's size could otherwise
    give a large plant another model than a small one.
    """
    return np.round(values * 2**20) / 2**20


def hourly_features(hours: pd.DataFrame, weather: pd.DataFrame, kwp: float) -> pd.DataFrame:
    """Features without a unit of size. `hours` holds whole days, with sun angles and physics.

    None reaches into another day, whose weather may have been issued too late for this one.
    """
    by_day = hours["date"]
    physics = snap(hours["physics_kwh"] / kwp)
    clear_sky = snap(hours["clear_sky_kwh"] / kwp)
    day_physics = physics.groupby(by_day).transform("sum")
    day_clear_sky = clear_sky.groupby(by_day).transform("sum")
    clearness = physics / clear_sky.where(clear_sky > 0)
    features = {
        "physics": physics,
        "clear_sky": clear_sky,
        "zenith": hours["zenith"],
        "azimuth": hours["azimuth"],
        "clearness": clearness,
        "day_clearness": day_physics / day_clear_sky.where(day_clear_sky > 0),
    }
    for offset in NEIGHBOUR_HOURS:
        features[f"clearness_{offset:+d}h"] = clearness.groupby(by_day).shift(-offset)
    return pd.DataFrame(features).join(weather.add_prefix("weather_"))
