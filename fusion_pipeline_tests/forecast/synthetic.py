"""Made-up inputs and a score, for the tests of the models and of their nowcasts."""

import numpy as np
import pandas as pd

# Settings for a small LSTM that trains quickly.
SMALL_LSTM = {"look_back": 8, "units": 16, "epochs": 12, "learning_rate": 0.02, "batch_windows": 64}


def rmse(actual, predicted, axis=None):
    errors = np.asarray(actual) - np.asarray(predicted)
    return np.sqrt(np.mean(errors**2, axis=axis))


def autoregression(size, memory, seed=0):
    """Standard noise, to which each value adds `memory` times the one before."""
    values = np.random.default_rng(seed).normal(size=size)
    for row in range(1, size):
        values[row] += memory * values[row - 1]
    return values


def quarter_hours(days, clearness):
    """Steps for `lag_features` and the XGBoost-LSTM's features, with sun from 6 to 18."""
    ends = pd.date_range("2025-03-01 00:15", periods=96 * days, freq="15min", tz="UTC")
    hour = (ends.hour + ends.minute / 60).to_numpy()
    sun = np.maximum(np.sin((hour - 6) * np.pi / 12), 0).round(6)
    columns = {
        "period_start": ends - pd.Timedelta("15min"),
        "period_end": ends,
        "solar_hour": hour,
        "zenith": 90 - 60 * sun,
        "azimuth": 15 * hour,
        "ghi_clear": 900 * sun,
        "ghi": 900 * sun * clearness,
        "clear_sky": 0.8 * sun,
        "power": 0.8 * sun * clearness,
        "physics": np.nan,
    }
    return pd.DataFrame(columns, ends)
