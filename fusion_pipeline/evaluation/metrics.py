"""Error measures. Each takes arrays of the same length, without NaN."""

import numpy as np


def point_scores(actual_kwh: np.ndarray, forecast_kwh: np.ndarray) -> dict[str, float]:
    """`error_percent` is the daily error: the MAE as a percentage of mean production."""
    errors_kwh = forecast_kwh - actual_kwh
    mae_kwh = float(np.abs(errors_kwh).mean())
    mean_kwh = float(actual_kwh.mean())
    return {
        "error_percent": 100 * mae_kwh / mean_kwh if mean_kwh else float("nan"),
        "mae_kwh": mae_kwh,
        "rmse_kwh": float(np.sqrt(np.square(errors_kwh).mean())),
        "bias_kwh": float(errors_kwh.mean()),
    }


def coverage_percent(actual_kwh: np.ndarray, lower_kwh: np.ndarray, upper_kwh: np.ndarray) -> float:
    return 100 * float(((lower_kwh <= actual_kwh) & (actual_kwh <= upper_kwh)).mean())
