"""The time of the published procedure on 200 site-years, against plain scikit-learn."""

import time
import warnings
from itertools import pairwise

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import HuberRegressor

from benchmarks.support.arguments import argument_parser
from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion import blend, calibration, prediction
from fusion_pipeline.fusion.blend import RIDGE_GRID, VALIDATION_FOLDS
from fusion_pipeline.fusion.history import History

SITES, DAYS, PLAIN_SITES = 100, 730, 4
PAPER = FusionSettings(preset="paper")


def site(seed: int) -> History:
    random = np.random.default_rng(seed)
    sky = (20 + 10 * np.sin(np.arange(DAYS) / 58)) * random.uniform(0.3, 1, DAYS)
    ai, gti, actual = sky * (1 + [[0.08], [0.12], [0.05]] * random.standard_t(4, (3, DAYS)))
    return History(np.arange(DAYS) + 739_000, np.column_stack([ai, gti]).clip(0), actual.clip(0))


def ours(history: History) -> np.ndarray:
    days = history.days
    blends = [x.blend for x in blend.trainings_in_force(history, days, PAPER)]
    scales = calibration.calibrate(history, days, blends, PAPER)
    kwh = prediction.forecast(history.inputs, blends, scales["scale"], np.full(DAYS, 99))
    sigma = prediction.sigma_kwh(history, days, blends, scales["scale"], scales["window_days"])
    prediction.band(kwh["forecast_kwh"], sigma, np.full(DAYS, 99), 0.95)
    return kwh["forecast_kwh"]


def plain_train(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, float]:
    if len(y) < PAPER.min_train_samples:
        weights = np.array(PAPER.fallback_weights)
        return weights, float(np.median(y - X @ weights)) if len(y) else 0.0
    unit = y.mean()
    X, y = X / unit, y / unit

    def fit(ridge: float, rows: int) -> HuberRegressor:
        # Its loss is a sum, divided by the scale of the residuals, which is about a tenth.
        return HuberRegressor(epsilon=1.345, alpha=20 * rows * ridge).fit(X[:rows], y[:rows])

    folds = list(pairwise(np.linspace(len(y) // 2, len(y), VALIDATION_FOLDS + 1).astype(int)))
    errors = [
        np.mean([np.abs(fit(ridge, a).predict(X[a:b]) - y[a:b]).mean() for a, b in folds])
        for ridge in RIDGE_GRID
    ]
    model = fit(RIDGE_GRID[np.argmin(errors)], len(y))
    return model.coef_, model.intercept_ * unit


def plain(history: History) -> np.ndarray:
    X, y, scale, trained_at, rows = history.inputs, history.actual_kwh, 1.0, 0, []
    weights, b = plain_train(X[:0], y[:0])
    for t, day in enumerate(history.days):
        is_due = t <= PAPER.min_train_samples or day % PAPER.retrain_frequency == 0
        if not is_due and t - trained_at >= 7:
            week = X[t - 7 : t] @ weights + b
            is_due = abs(np.median(y[t - 7 : t] - week)) > 0.2 * abs(np.median(week))
        if is_due:
            (weights, b), trained_at = plain_train(X[max(0, t - 90) : t], y[max(0, t - 90) : t]), t
        blended, actual = X[max(0, t - 14) : t] @ weights + b, y[max(0, t - 14) : t]
        is_valid, sigma = (blended > 0) & (actual > 0), np.nan
        if is_valid.sum() >= 5:
            ratios = actual[is_valid] / blended[is_valid]
            scale = np.median(ratios.clip(*np.quantile(ratios, [0.05, 0.95])))
            residuals = (actual - scale * blended)[is_valid]
            sigma = 1.4826 * np.median(np.abs(residuals - np.median(residuals)))
        rows.append((max(0, scale * (X[t] @ weights + b)), sigma))
    return np.array(rows)[:, 0]


if __name__ == "__main__":
    argument_parser(__file__, __doc__).parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)
    histories, seconds = [site(seed) for seed in range(SITES)], {}
    for method, count in ((ours, SITES), (plain, PLAIN_SITES)):
        began = time.perf_counter()
        forecasts = [method(history) for history in histories[:count]]
        seconds[method] = (time.perf_counter() - began) * SITES / count
        errors = [
            np.abs(x - h.actual_kwh).mean()
            for x, h in zip(forecasts, histories[:PLAIN_SITES], strict=False)
        ]
        print(
            f"{method.__name__}: {seconds[method]:.1f} s, from {count} sites; "
            f"MAE {np.mean(errors):.3f} kWh"
        )
    print(f"{seconds[plain] / seconds[ours]:.0f} times faster")
