"""What a learned forecaster knows about an hour."""

import numpy as np
import pandas as pd

from fusion_pipeline.days import day_numbers
from fusion_pipeline.hours import by_day

NEIGHBOUR_HOURS = (-2, -1, 1, 2)
# In W/m². Below it, irradiance says little about clouds.
LOW_SUN_W_M2 = 20.0


def snap(values: np.ndarray) -> np.ndarray:
    """Round to about a millionth.

    Trees split on exact values, so the last bit of a division by the site's size could otherwise
    give a large plant another model than a small one.
    """
    return np.round(values * 2**20) / 2**20


def hourly_features(
    hours: pd.DataFrame,
    ghi: np.ndarray,
    snow_cm: np.ndarray,
    weather: dict[str, np.ndarray],
    planes: dict[str, np.ndarray],
) -> pd.DataFrame:
    """Features without a unit of size.

    `hours` holds whole days, with the sun. `planes` has, for the "forecast" and the "clear" sky, a
    column of output per kWp for each plane, the stated arrays first.
    No feature reaches into another day, whose weather may have been issued too late for this one.
    """
    days, ghi_clear = by_day(hours), hours["ghi_clear"].to_numpy()

    def around(values: np.ndarray, otherwise: np.ndarray) -> dict[int, np.ndarray]:
        shifted = {offset: days.shifted(values, offset) for offset in NEIGHBOUR_HOURS}
        return {offset: np.where(np.isnan(x), otherwise, x) for offset, x in shifted.items()}

    clearness = ghi / (ghi_clear + LOW_SUN_W_M2)
    in_daylight = np.where(ghi_clear > LOW_SUN_W_M2, clearness, np.nan)
    neighbours = around(in_daylight, clearness)
    unrest = np.sqrt(days.mean((in_daylight - days.mean(in_daylight)[days.of_row]) ** 2))
    features = {
        "day": day_numbers(hours["date"]),
        "physics": snap(planes["forecast"][:, 0]),
        "clear_sky": snap(planes["clear"][:, 0]),
        **{name: hours[name].to_numpy() for name in ("zenith", "azimuth", "ghi_clear")},
        "snow_cm": snow_cm,
        "clearness": clearness,
        **{f"clearness_{offset:+d}h": values for offset, values in neighbours.items()},
        "near_clearness": (neighbours[-1] + clearness + neighbours[1]) / 3,
        "day_clearness": (days.mean(ghi) / (days.mean(ghi_clear) + 1))[days.of_row],
        "day_unrest": unrest[days.of_row],
    }
    for name, values in weather.items():
        features[f"weather_{name}"] = values
        features[f"near_mean_{name}"] = sum(around(values, values).values(), values) / (
            len(NEIGHBOUR_HOURS) + 1
        )
    for sky, output in planes.items():
        features |= {f"plane_{sky}_{n}": plane for n, plane in enumerate(snap(output).T)}
    return pd.DataFrame(np.column_stack(list(features.values())), hours.index, list(features))
