"""Error measures. Each takes arrays of the same length, without NaN."""

import math
from statistics import NormalDist

import numpy as np

# The MAPE divides an error by at least this share of mean production. By judgement: without a
# floor, one dark day would decide it.
MAPE_FLOOR_SHARE = 0.1
# By judgement: on fewer days, the paired test's normal approximation says nothing.
MIN_PAIRED_DAYS = 10


def point_scores(actual_kwh: np.ndarray, forecast_kwh: np.ndarray) -> dict[str, float]:
    """Scores a point forecast.

    Args:
        actual_kwh: What was produced.
        forecast_kwh: What was forecast for the same periods.

    Returns:
        The MAE, RMSE and bias in kWh, the MAPE and R². A positive bias is a forecast too high.
        `error_percent` is the normalized MAE: the MAE as a percentage of mean production.
    """
    errors_kwh = forecast_kwh - actual_kwh
    mae_kwh = float(np.abs(errors_kwh).mean())
    mean_square = float(np.square(errors_kwh).mean())
    mean_kwh = nan_if_zero(float(actual_kwh.mean()))
    variance = nan_if_zero(float(actual_kwh.var()))
    floored_kwh = np.maximum(actual_kwh, MAPE_FLOOR_SHARE * mean_kwh)
    relative_errors = np.abs(errors_kwh) / floored_kwh
    return {
        "error_percent": 100 * mae_kwh / mean_kwh,
        "mae_kwh": mae_kwh,
        "rmse_kwh": mean_square**0.5,
        "bias_kwh": float(errors_kwh.mean()),
        "mape_percent": 100 * float(relative_errors.mean()),
        "r2": 1 - mean_square / variance,
    }


def coverage_percent(actual_kwh: np.ndarray, lower_kwh: np.ndarray, upper_kwh: np.ndarray) -> float:
    """The percentage of rows that lie in their band, its ends included."""
    is_inside = (lower_kwh <= actual_kwh) & (actual_kwh <= upper_kwh)
    return 100 * float(is_inside.mean())


def band_scores(
    actual_kwh: np.ndarray, lower_kwh: np.ndarray, upper_kwh: np.ndarray, confidence: float
) -> dict[str, float]:
    """Scores a prediction interval.

    Args:
        actual_kwh: What was produced.
        lower_kwh: The interval's lower end.
        upper_kwh: Its upper end.
        confidence: Its nominal coverage, such as 0.95.

    Returns:
        The coverage in percent, and the mean width and interval score in kWh. That score (Gneiting
        and Raftery 2007) is the width, plus a penalty for each miss.
    """
    below_kwh = np.maximum(lower_kwh - actual_kwh, 0)
    above_kwh = np.maximum(actual_kwh - upper_kwh, 0)
    miss_kwh = float((below_kwh + above_kwh).mean())
    width_kwh = float((upper_kwh - lower_kwh).mean())
    miss_penalty = 2 / (1 - confidence)
    return {
        "coverage_percent": coverage_percent(actual_kwh, lower_kwh, upper_kwh),
        "width_kwh": width_kwh,
        "interval_score_kwh": width_kwh + miss_penalty * miss_kwh,
    }


def pinball(actual: np.ndarray, quantiles: np.ndarray, levels: np.ndarray) -> float:
    """The mean pinball loss over rows and levels, in the unit of `actual`.

    `quantiles` has a column for each level.
    """
    errors = actual[:, None] - quantiles
    losses = np.maximum(levels * errors, (levels - 1) * errors)
    return float(losses.mean())


def crps(actual: np.ndarray, quantiles: np.ndarray) -> float:
    """The mean continuous ranked probability score, in the unit of `actual`.

    A row's distribution gives each column of the ascending `quantiles` the same weight.
    """
    size = quantiles.shape[1]
    levels = (np.arange(size) + 0.5) / size
    return 2 * pinball(actual, quantiles, levels)


def paired_p_value(losses: np.ndarray, other_losses: np.ndarray) -> float:
    """The two-sided p-value that two methods are equally good (Diebold and Mariano).

    The losses are of consecutive days. It is NaN if they are few, or their difference is constant.
    """
    differences = losses - other_losses
    variance = _long_run_variance(differences)
    if len(differences) < MIN_PAIRED_DAYS or variance <= 0:
        return math.nan
    standard_error = (variance / len(differences)) ** 0.5
    z_score = abs(differences.mean()) / standard_error
    return 2 * NormalDist().cdf(-z_score)


def nan_if_zero(divisor: float) -> float:
    """`divisor`, or NaN for zero, so that a share of nothing comes out as unknown."""
    return math.nan if divisor == 0 else divisor


def _long_run_variance(values: np.ndarray) -> float:
    """Newey and West's variance, which allows for the weather making neighbouring days alike."""
    size = len(values)
    centred = values - values.mean()
    max_lag = int(size ** (1 / 3)) + 1
    covariances = [centred[lag:] @ centred[: size - lag] / size for lag in range(max_lag + 1)]
    tapered = [(1 - lag / (max_lag + 1)) * covariances[lag] for lag in range(1, max_lag + 1)]
    return covariances[0] + 2 * sum(tapered)
