"""The names of weather variables. Another weather model's value is `<variable>__<model>`."""

import numpy as np
import pandas as pd

from fusion_pipeline.util.frames import floats_of

IRRADIANCES = ["ghi", "dni", "dhi"]
SUMS_OVER_THE_PERIOD = ["precipitation", "snowfall"]
# These are set by judgement: wide enough for any weather, and narrow enough to catch another unit
# or a -999 for "missing".
RANGES = {
    "ghi": (-50, 2000),  # W/m²
    "dni": (-50, 2000),  # W/m²
    "dhi": (-50, 2000),  # W/m²
    "temp_air": (-95, 70),  # °C
    "wind_speed": (0, 150),  # m/s
    "relative_humidity": (-10, 130),  # %
    "cloud_cover": (-10, 110),  # %
    "precipitation": (-1, 2000),  # mm
    "snowfall": (-1, 2000),  # cm
    "pressure": (300, 1200),  # hPa
}
# This column says how many days before its own day an hour's weather was issued. No file can have
# a column of this name, since theirs are put in lower case.
LEAD = "Lead"
MODEL_MARK = "__"
# A plain column, or Open-Meteo's best match, is from the model without a name.
MAIN_MODEL = ""


def split_name(name: str) -> tuple[str, str]:
    """A column's variable and its model."""
    variable, _, model = name.partition(MODEL_MARK)
    return variable, model


def column_name(variable: str, model: str) -> str:
    """The reverse of `split_name`."""
    return variable if model == MAIN_MODEL else f"{variable}{MODEL_MARK}{model}"


def variable_of(weather: pd.DataFrame, name: str) -> np.ndarray:
    """The column `name` as floats, or all NaN if the weather lacks it."""
    if name not in weather:
        return np.full(len(weather), np.nan)
    return floats_of(weather, name)
