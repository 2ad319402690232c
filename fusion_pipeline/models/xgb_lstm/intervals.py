"""The paper's three prediction intervals (equations 20 to 23), as multiples of the LSTM's sigma."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator

from fusion_pipeline.config.research import IntervalKind
from fusion_pipeline.stats import conformal_quantile, normal_offsets

# With fewer held-out errors than this, sigma is taken as it is.
MIN_CALIBRATION_ERRORS = 20


class Intervals(BaseEstimator):
    """Calibrated on forecasts of rows that the model has not learned from.

    The paper draws 20 `samples`, whose extremes hold only 19 of 21 outcomes. Here all rows share
    their draws, so that many cost nothing and no row's band depends on the rows beside it.
    """

    def __init__(self, kind: IntervalKind, samples: int = 20_000, seed: int = 42) -> None:
        self.kind = kind
        self.samples = samples
        self.seed = seed

    def fit(self, errors: np.ndarray, sigma: np.ndarray) -> Self:
        """Keeps how many sigmas each error is. Both arrays are 1-D, and without NaN."""
        self.scores_ = np.abs(errors) / sigma
        return self

    def multiples(self, levels: np.ndarray) -> np.ndarray:
        """By level: how many sigmas that quantile lies above the forecast."""
        if self.kind == "gaussian" or len(self.scores_) < MIN_CALIBRATION_ERRORS:
            return normal_offsets(np.ones(1), levels)[0]
        if self.kind == "monte-carlo":
            return self._monte_carlo(levels)
        return self._conformal(levels)

    def _monte_carlo(self, levels: np.ndarray) -> np.ndarray:
        """Equation 21: the quantiles of normal draws, scaled by a temperature."""
        # Equation 23 in closed form: this minimizes the Gaussian negative log likelihood.
        temperature = np.sqrt(np.mean(self.scores_**2))
        noise = np.random.default_rng(self.seed).standard_normal(self.samples)
        # With its mirror image among them, each draw leaves the median on the forecast.
        return temperature * np.quantile(np.concatenate([noise, -noise]), levels)

    def _conformal(self, levels: np.ndarray) -> np.ndarray:
        """Equation 22 on errors in sigmas. As printed, dawn would get the band of noon."""
        # Absolute errors hold both tails. The printed 1 - alpha / 2 would cover 97.5 % for 95.
        confidences = np.abs(2 * levels - 1)
        return np.sign(levels - 0.5) * conformal_quantile(self.scores_, confidences)
