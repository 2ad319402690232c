"""What each weather model is worth on a roof, as weights that are fitted to its production."""

from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from fusion_pipeline.frames import column_of, float_frame
from fusion_pipeline.models.features import OF_MODEL, snap

# Equal weights count as so many days. By judgement, since a plain mean is hard to beat on few days.
EQUAL_WEIGHTS_DAYS = 30
# These features of each model stay beside the mix.
SEEN_OF_EACH = ("clearness", "near_clearness", "day_clearness")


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
        is_telling = is_given.any(axis="columns").to_numpy()
        physics = np.column_stack([_of_model(X, "physics", model) for model in models])
        fitted, _ = nnls(physics[is_telling], np.asarray(y)[is_telling])

        fewest_days = is_given.groupby(X["day"]).any().sum().min()
        trust = fewest_days / (fewest_days + EQUAL_WEIGHTS_DAYS)
        weights = trust * fitted + (1 - trust) * (fitted.mean() or 1)
        self.weights_ = dict(zip(models, snap(weights / weights.sum()).tolist(), strict=True))
        return self

    def transform(self, X: pd.DataFrame) -> pd.DataFrame:
        """X with the mix, SEEN_OF_EACH of the fitted models, and their `disagreement`."""
        plain_names = [name for name in X if OF_MODEL not in name]
        if not self.weights_:
            return X[plain_names]
        features = {name: self._mixed(X, name) for name in plain_names}
        variance = np.zeros(len(X))
        for model, weight in self.weights_.items():
            own = {name: _of_model(X, name, model) for name in SEEN_OF_EACH}
            features |= {name + OF_MODEL + model: values for name, values in own.items()}
            variance += weight * (own["near_clearness"] - features["near_clearness"]) ** 2
        features["disagreement"] = np.sqrt(variance)
        return float_frame(features, X.index)

    def _mixed(self, X: pd.DataFrame, name: str) -> np.ndarray:
        """Written as a change, so that a feature that no model has of its own stays as it is."""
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
