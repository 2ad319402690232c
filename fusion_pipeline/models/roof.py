"""The roof as it really is: a mix of reference planes that is fitted to its production."""

from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from fusion_pipeline.frames import column_of, float_frame
from fusion_pipeline.models.weather_mix import WeatherMix

# These two are part of the default configuration, chosen on the five sites of docs/accuracy.md.
# A day counts half as much as one that is this much newer, so the fit follows a roof that changes.
ROOF_HALF_LIFE_DAYS = 120
# The share of hours that lie below the roof's clear-sky curve.
CLEAR_LEVEL = 0.85

# Models that divide by the ceiling add this first, since it is next to nothing at dawn and dusk.
CEILING_FLOOR_KW_PER_KWP = 0.05
NNLS_MAX_ITERATIONS = 1000

_ROOF_REWEIGHTINGS = 8
# A row is weighted by one over its residual, which counts as at least this share of mean output.
_LEAST_RESIDUAL_SHARE = 0.06


class LearnedRoof:
    """Learns size, orientation and shade as non-negative weights on the `plane_*` columns.

    X is `features.hourly_features`, and y the hour's energy per kWp.
    """

    def fit(self, X: pd.DataFrame, y: pd.Series) -> Self:
        """Fits the median under the forecast weather, and CLEAR_LEVEL under a clear sky."""
        self.weather_mix_ = WeatherMix().fit(X, y)
        X = self.weather_mix_.transform(X)
        actual = np.asarray(y)
        age_days = (X["day"].max() - X["day"]).to_numpy()
        recency = 0.5 ** (age_days / ROOF_HALF_LIFE_DAYS)
        self.weights_ = {
            "forecast": _quantile_fit(_planes(X, "forecast"), actual, recency, level=0.5),
            "clear": _quantile_fit(_planes(X, "clear"), actual, recency, level=CLEAR_LEVEL),
        }
        return self

    def transform(self, X: pd.DataFrame) -> pd.DataFrame:
        """X with the weather models mixed, and the planes replaced by two columns in kW per kWp.

        `expected` is the output under the forecast weather, and `ceiling` that under a clear sky.
        """
        X = self.weather_mix_.transform(X)
        others = {name: column_of(X, name) for name in X if not name.startswith("plane_")}
        outputs = {"expected": self._output(X, "forecast"), "ceiling": self._output(X, "clear")}
        return float_frame(others | outputs, X.index)

    def _output(self, X: pd.DataFrame, sky: str) -> np.ndarray:
        # A matrix product would do, but its last digit depends on how many rows there are.
        output = np.zeros(len(X))
        for weight, plane in zip(self.weights_[sky], _planes(X, sky).T, strict=True):
            output += weight * plane
        return output


def _planes(X: pd.DataFrame, sky: str) -> np.ndarray:
    return np.array([column_of(X, name) for name in X if name.startswith(f"plane_{sky}")]).T


def _quantile_fit(X: np.ndarray, y: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """The coefficients of a non-negative quantile regression, by reweighted least squares."""
    # The small addend keeps it positive for a roof that produced nothing.
    least_residual = _LEAST_RESIDUAL_SHARE * y.mean() + 1e-9
    row_weights = weights
    for _ in range(_ROOF_REWEIGHTINGS):
        root_weights = np.sqrt(row_weights)
        coefficients, _ = nnls(
            X * root_weights[:, None], y * root_weights, maxiter=NNLS_MAX_ITERATIONS
        )
        residuals = y - X @ coefficients
        pinball_slopes = np.where(residuals > 0, level, 1 - level)
        row_weights = weights * pinball_slopes / np.maximum(np.abs(residuals), least_residual)
    return coefficients
