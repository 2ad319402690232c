"""What a learned forecaster knows about an hour."""

import numpy as np
import pandas as pd

from fusion_pipeline.days import day_numbers

NEIGHBOUR_HOURS = (-2, -1, 1, 2)
# In W/m². Below it, irradiance says little about clouds.
LOW_SUN = 20.0


def snap(values: np.ndarray) -> np.ndarray:
    """Round to about a millionth.

    Trees split on exact values, so the last bit of a division by the site's size could otherwise
    give a large plant another model than a small one.
    """
    return np.round(values * 2**20) / 2**20


def hourly_features(
    hours: pd.DataFrame, weather: pd.DataFrame, planes: dict[str, np.ndarray]
) -> pd.DataFrame:
    """Features without a unit of size.

    `hours` holds whole days, with the sun, `ghi` and `snow_cm`. `planes` has, for the "forecast"
    and the "clear" sky, a column of output per kWp for each plane, the stated arrays first.
    No feature reaches into another day, whose weather may have been issued too late for this one.
    """
    day = day_numbers(hours["date"])
    within = _WithinDay(day)
    ghi, ghi_clear = hours["ghi"].to_numpy(), hours["ghi_clear"].to_numpy()
    clearness = ghi / (ghi_clear + LOW_SUN)
    by_day_light = np.where(ghi_clear > LOW_SUN, clearness, np.nan)
    neighbours = {x: within.shifted(by_day_light, x, clearness) for x in NEIGHBOUR_HOURS}
    features = {
        "day": day.astype(float),
        "physics": snap(planes["forecast"][:, 0]),
        "clear_sky": snap(planes["clear"][:, 0]),
        **{x: hours[x].to_numpy() for x in ("zenith", "azimuth", "ghi_clear", "snow_cm")},
        "clearness": clearness,
        **{f"clearness_{offset:+d}h": values for offset, values in neighbours.items()},
        "near_clearness": (neighbours[-1] + clearness + neighbours[1]) / 3,
        "day_clearness": within.mean(ghi) / (within.mean(ghi_clear) + 1),
        "day_unrest": np.sqrt(within.mean((by_day_light - within.mean(by_day_light)) ** 2)),
    }
    for name in weather.columns.difference(["ghi", "dni", "dhi"]):
        values = weather[name].to_numpy()
        features[f"weather_{name}"] = values
        features[f"day_mean_{name}"] = within.mean(np.where(ghi_clear > 0, values, np.nan))
        around = [within.shifted(values, offset, values) for offset in NEIGHBOUR_HOURS]
        features[f"near_mean_{name}"] = sum(around, values) / (len(around) + 1)
    if "temp_air" in weather:
        # Clear days warm up the most.
        warming = features["weather_temp_air"] - within.reduced(
            np.fmin, features["weather_temp_air"]
        )
        features |= {"warming": warming, "day_warming": within.reduced(np.fmax, warming)}
    for sky, output in planes.items():
        features |= {f"plane_{sky}_{n}": plane for n, plane in enumerate(snap(output).T)}
    return pd.DataFrame(features, hours.index)


class _WithinDay:
    """Operations on consecutive hours that stop at each day's ends, and pass over NaN."""

    def __init__(self, day: np.ndarray) -> None:
        self.day = day
        _, self.starts, self.position = np.unique(day, return_index=True, return_inverse=True)

    def reduced(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        return operation.reduceat(values, self.starts)[self.position]

    def mean(self, values: np.ndarray) -> np.ndarray:
        count = self.reduced(np.add, 1.0 * ~np.isnan(values))
        return self.reduced(np.add, np.nan_to_num(values)) / np.where(count > 0, count, np.nan)

    def shifted(self, values: np.ndarray, hours: int, otherwise: np.ndarray) -> np.ndarray:
        source = (np.arange(len(values)) + hours).clip(0, len(values) - 1)
        is_there = (self.day[source] == self.day) & (source - np.arange(len(values)) == hours)
        return np.where(is_there & ~np.isnan(values[source]), values[source], otherwise)
