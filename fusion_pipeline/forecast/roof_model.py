"""A physical model of the roof that is fitted to its production. Every learned model builds on it.

`WeatherMix` weighs the weather models, and `LearnedRoof` the planes of `pv.REFERENCE_PLANES`.
"""

from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from fusion_pipeline.forecast.features import OF_MODEL, snap
from fusion_pipeline.util.frames import column_of, float_frame

# Equal weights count as so many days. By judgement, since a plain mean is hard to beat on few days.
EQUAL_WEIGHTS_DAYS = 30
# These features of each model stay beside the mix.
PER_MODEL_FEATURES = ("clearness", "near_clearness", "day_clearness")


class WeatherMix:
    """Puts a weighted mean of the weather models' features in place of those of their plain mean.

    X has `features.hourly_features` and `features.features_of_model`, and y is the hour's energy
    per kWp. The plain mean stands in for a model that is missing.
    """

    def fit(self, X: pd.DataFrame, y: pd.Series) -> Self:
        """Weighs the models by how well their physics explains production."""
        prefix = f"physics{OF_MODEL}"
        models = [name.removeprefix(prefix) for name in X if name.startswith(prefix)]
        self.weights_: dict[str, float] = {}
        if not models:
            return self
        is_given = X[[prefix + model for model in models]].notna()
        has_any = is_given.any(axis="columns").to_numpy()
        physics = np.column_stack([_of_model(X, "physics", model) for model in models])
        fitted, _ = nnls(physics[has_any], np.asarray(y)[has_any])

        fewest_days = is_given.groupby(X["day"]).any().sum().min()
        trust = fewest_days / (fewest_days + EQUAL_WEIGHTS_DAYS)
        weights = trust * fitted + (1 - trust) * (fitted.mean() or 1)
        self.weights_ = dict(zip(models, snap(weights / weights.sum()).tolist(), strict=True))
        return self

    def transform(self, X: pd.DataFrame) -> pd.DataFrame:
        """X with the mix, each fitted model's PER_MODEL_FEATURES, and their `disagreement`."""
        plain_names = [name for name in X if OF_MODEL not in name]
        if not self.weights_:
            return X[plain_names]
        features = {name: self._mixed(X, name) for name in plain_names}
        variance = np.zeros(len(X))
        for model, weight in self.weights_.items():
            own = {name: _of_model(X, name, model) for name in PER_MODEL_FEATURES}
            features |= {name + OF_MODEL + model: values for name, values in own.items()}
            variance += weight * (own["near_clearness"] - features["near_clearness"]) ** 2
        features["disagreement"] = np.sqrt(variance)
        return float_frame(features, X.index)

    def _mixed(self, X: pd.DataFrame, name: str) -> np.ndarray:
        """The weighted mean, as a change from the plain one, so shared features stay exact."""
        plain = column_of(X, name)
        changes = [
            weight * (_of_model(X, name, model) - plain) for model, weight in self.weights_.items()
        ]
        return plain + sum(changes)


def _of_model(X: pd.DataFrame, name: str, model: str) -> np.ndarray:
    plain = column_of(X, name)
    own_name = name + OF_MODEL + model
    if own_name not in X:
        return plain
    own = column_of(X, own_name)
    return np.where(np.isnan(own), plain, own)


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
