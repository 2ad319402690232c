"""Error measures. Each takes arrays of the same length, without NaN."""

from statistics import NormalDist

import numpy as np

# Of mean production. Without it, one dark day would decide the MAPE.
MAPE_FLOOR_SHARE = 0.1


def point_scores(actual_kwh: np.ndarray, forecast_kwh: np.ndarray) -> dict[str, float]:
    """`error_percent` is the daily error: the MAE as a percentage of mean production."""
    errors_kwh = forecast_kwh - actual_kwh
    mae_kwh, mean_square = float(np.abs(errors_kwh).mean()), float(np.square(errors_kwh).mean())
    mean_kwh = float(actual_kwh.mean()) or float("nan")
    floored_kwh = np.maximum(actual_kwh, MAPE_FLOOR_SHARE * mean_kwh)
    return {
        "error_percent": 100 * mae_kwh / mean_kwh,
        "mae_kwh": mae_kwh,
        "rmse_kwh": mean_square**0.5,
        "bias_kwh": float(errors_kwh.mean()),
        "mape_percent": 100 * float((np.abs(errors_kwh) / floored_kwh).mean()),
        "r2": 1 - mean_square / (float(actual_kwh.var()) or float("nan")),
    }


def coverage_percent(actual_kwh: np.ndarray, lower_kwh: np.ndarray, upper_kwh: np.ndarray) -> float:
    return 100 * float(((lower_kwh <= actual_kwh) & (actual_kwh <= upper_kwh)).mean())


def band_scores(
    actual_kwh: np.ndarray, lower_kwh: np.ndarray, upper_kwh: np.ndarray, confidence: float
) -> dict[str, float]:
    """The interval score (Gneiting and Raftery 2007) is the width, plus a price for each miss."""
    miss_kwh = np.maximum(lower_kwh - actual_kwh, 0) + np.maximum(actual_kwh - upper_kwh, 0)
    width_kwh = float((upper_kwh - lower_kwh).mean())
    return {
        "coverage_percent": coverage_percent(actual_kwh, lower_kwh, upper_kwh),
        "width_kwh": width_kwh,
        "interval_score_kwh": width_kwh + 2 / (1 - confidence) * float(miss_kwh.mean()),
    }


def pinball(actual: np.ndarray, quantiles: np.ndarray, levels: np.ndarray) -> float:
    """The mean over rows and levels. `quantiles` has a column for each level."""
    errors = actual[:, None] - quantiles
    return float(np.maximum(levels * errors, (levels - 1) * errors).mean())


def crps(actual: np.ndarray, quantiles: np.ndarray) -> float:
    """Of the distribution that gives each column of the ascending `quantiles` the same weight."""
    size = quantiles.shape[1]
    return 2 * pinball(actual, quantiles, (np.arange(size) + 0.5) / size)


def paired_p_value(losses: np.ndarray, other_losses: np.ndarray) -> float:
    """Two-sided, that two methods are equally good on consecutive days (Diebold-Mariano).

    Weather makes neighbouring days alike, so the variance is Newey and West's.
    """
    differences = losses - other_losses
    centred, size = differences - differences.mean(), len(differences)
    lags = int(size ** (1 / 3)) + 1
    covariances = [centred[lag:] @ centred[: size - lag] / size for lag in range(lags + 1)]
    variance = covariances[0] + 2 * sum(
        (1 - x / (lags + 1)) * covariances[x] for x in range(1, lags + 1)
    )
    if size < 10 or variance <= 0:
        return float("nan")
    return 2 * NormalDist().cdf(-abs(differences.mean()) / (variance / size) ** 0.5)
