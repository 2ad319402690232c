"""The roof as it really is: a mix of reference planes that is fitted to its production."""

from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from sklearn.base import BaseEstimator, TransformerMixin

HALF_LIFE_DAYS = 120
# The share of hours that lie below the roof's clear-sky curve.
CLEAR_LEVEL = 0.85
_REWEIGHTINGS = 8


class LearnedRoof(TransformerMixin, BaseEstimator):
    """Learns size, orientation and shade as non-negative weights on the `plane_*` columns.

    They are replaced by `expected`, the output under the forecast weather, and `ceiling`, the
    output under a clear sky.
    """

    def fit(self, X: pd.DataFrame, y: pd.Series) -> Self:
        recency = 0.5 ** ((X["day"].max() - X["day"]).to_numpy() / HALF_LIFE_DAYS)
        self.weights_ = {
            sky: _quantile_fit(_planes(X, sky), np.asarray(y), recency, level)
            for sky, level in (("forecast", 0.5), ("clear", CLEAR_LEVEL))
        }
        return self

    def transform(self, X: pd.DataFrame) -> pd.DataFrame:
        # Not a matrix product, whose last digit depends on how many rows there are.
        expected, ceiling = (
            sum(weight * plane for weight, plane in zip(weights, _planes(X, sky).T, strict=True))
            for sky, weights in self.weights_.items()
        )
        rest = X.loc[:, ~X.columns.str.startswith("plane_")]
        return rest.assign(expected=expected, ceiling=ceiling)


def _planes(X: pd.DataFrame, sky: str) -> np.ndarray:
    return X.loc[:, X.columns.str.startswith(f"plane_{sky}")].to_numpy()


def _quantile_fit(X: np.ndarray, y: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """Non-negative quantile regression, by reweighted least squares."""
    row_weights, least_residual = weights, 0.06 * y.mean() + 1e-9
    for _ in range(_REWEIGHTINGS):
        root = np.sqrt(row_weights)
        coefficients = nnls(X * root[:, None], y * root, maxiter=1000)[0]
        residuals = y - X @ coefficients
        pull = np.where(residuals > 0, level, 1 - level)
        row_weights = weights * pull / np.maximum(np.abs(residuals), least_residual)
    return coefficients
