"""Res2-ELM-C itself: a main fit, two gated residual layers, an hourly calibration and a guardrail.

The paper has three calibrations. Each is shrunk here as if `prior_rows` more rows had needed no
correction. Otherwise a few cloudy afternoons would pass for a fault of the model.
"""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, clone

from fusion_pipeline.research.res2_elm.layers import (
    ElmLayer,
    ResidualGate,
    WinsorScaler,
    non_negative_ridge,
)
from fusion_pipeline.util.arrays import ratio
from fusion_pipeline.util.days import HOURS_PER_DAY

# No hour's gain changes its forecast by more than half.
GAIN_LIMITS = (0.5, 1.5)
# The paper smooths and clips the hourly bias "mildly". These numbers are by judgement: the weight
# of each neighbouring hour, and the largest bias as a share of the mean forecast.
NEIGHBOUR_WEIGHT = 0.25
MAX_BIAS_SHARE = 0.25


class HourlyCalibration(BaseEstimator, ABC):
    """A line for each hour of the day: `gains_` times the forecast, plus `biases_`."""

    def __init__(self, prior_rows: float) -> None:
        self.prior_rows = prior_rows

    def fit(
        self, forecast: np.ndarray, y: np.ndarray, hour: np.ndarray, weights: np.ndarray
    ) -> Self:
        """Fits by least squares. `weights` have a mean of about 1."""
        self.gains_, self.biases_ = self._lines(forecast, y, hour, weights)
        return self

    def predict(self, forecast: np.ndarray, hour: np.ndarray) -> np.ndarray:
        """The calibrated forecast. `hour` has whole numbers from 0 to 23."""
        return self.gains_[hour] * forecast + self.biases_[hour]

    @abstractmethod
    def _lines(
        self, forecast: np.ndarray, y: np.ndarray, hour: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """By hour, the gain and the bias."""

    def _gains(
        self, values: np.ndarray, errors: np.ndarray, hour: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """By hour, the factor on `values` that best makes up for `errors`."""
        weighted_squares = weights * values**2
        surplus = _by_hour(weights * values * errors, hour)
        evidence = _by_hour(weighted_squares, hour) + self.prior_rows * weighted_squares.mean()
        return (1 + ratio(surplus, evidence, otherwise=0)).clip(*GAIN_LIMITS)

    def _biases(self, errors: np.ndarray, hour: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """By hour, the mean error. It is 0 in an hour without rows, as at night."""
        return _by_hour(weights * errors, hour) / (_by_hour(weights, hour) + self.prior_rows)


class HourlyGain(HourlyCalibration):
    """Adds one constant, and then multiplies by the hour's gain (section 2.4)."""

    def _lines(
        self, forecast: np.ndarray, y: np.ndarray, hour: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        bias = weights @ (y - forecast) / (weights.sum() + self.prior_rows)
        unbiased = forecast + bias
        gains = self._gains(unbiased, y - unbiased, hour, weights)
        return gains, gains * bias


class HourlyAffine(HourlyCalibration):
    """A slope and an intercept for each hour (section 3.3)."""

    def _lines(
        self, forecast: np.ndarray, y: np.ndarray, hour: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        # About the hour's mean forecast, the slope and the level can be fitted one at a time.
        means = ratio(_by_hour(weights * forecast, hour), _by_hour(weights, hour), otherwise=0)
        errors = y - forecast
        gains = self._gains(forecast - means[hour], errors, hour, weights)
        return gains, self._biases(errors, hour, weights) + (1 - gains) * means


class HourlyBias(HourlyCalibration):
    """A smoothed and clipped constant for each hour, and none at night (section 3.7)."""

    def _lines(
        self, forecast: np.ndarray, y: np.ndarray, hour: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        own = self._biases(y - forecast, hour, weights)
        neighbours = np.roll(own, 1) + np.roll(own, -1)
        smoothed = (1 - 2 * NEIGHBOUR_WEIGHT) * own + NEIGHBOUR_WEIGHT * neighbours
        limit = MAX_BIAS_SHARE * np.abs(forecast).mean()
        has_rows = _by_hour(weights, hour) > 0
        return np.ones(HOURS_PER_DAY), np.where(has_rows, smoothed.clip(-limit, limit), 0)


def _by_hour(values: np.ndarray, hour: np.ndarray) -> np.ndarray:
    """The sum of the values in each hour of the day."""
    return np.bincount(hour, values, HOURS_PER_DAY)


class Guardrail(BaseEstimator):
    """Clips to the range seen in training, widened on each side by `margin` of that range."""

    def __init__(self, margin: float = 0.05) -> None:
        self.margin = margin

    def fit(self, y: np.ndarray) -> Self:
        """Notes the range of each column of y."""
        slack = self.margin * np.ptp(y, axis=0)
        self.low_ = y.min(axis=0) - slack
        self.high_ = y.max(axis=0) + slack
        return self

    def predict(self, forecast: np.ndarray) -> np.ndarray:
        """The forecast, kept within the widened range."""
        return forecast.clip(self.low_, self.high_)


# From the paper: the last fifth of the rows sets the gates and the calibration.
VALIDATION_SHARE = 0.2
MIN_STACK_ROWS = 10
# The main fit and two residual layers.
LAYERS = 3
# This share of the residuals is clipped at each end, so that a few outliers do not steer a layer.
RESIDUAL_TAIL = 0.01


class Res2Elm(RegressorMixin, BaseEstimator):
    """Rows are in time order. With a column of y for each step ahead, this is Direct-MIMO.

    It needs MIN_STACK_ROWS rows, each with a finite target.

    The steps share their features and hidden units, and each has its own gates and calibration.
    Unlike the paper's, the layers learn from the validation window too, once it has set the rest.
    """

    def __init__(
        self, calibration: HourlyCalibration, top_k: int = 12, random_state: int = 0
    ) -> None:
        self.calibration = calibration
        self.top_k = top_k
        self.random_state = random_state

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        hour: ArrayLike = 0,
        baseline: np.ndarray | float = 0.0,
    ) -> Self:
        """Fits the layers on the early rows, and the gates and the calibration on the last ones.

        `hour` is each row's hour of the day; without it, all rows share one gain. `baseline`,
        shaped like y, is a simpler forecast that the layers correct.
        """
        X = np.asarray(X, float)
        y = np.asarray(y, float)
        self.step_shape_ = y.shape[1:]
        targets = y.reshape(len(y), -1)
        missed = (y - baseline).reshape(targets.shape)
        weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, float)
        weights = weights / weights.mean()
        train_rows = round(len(y) * (1 - VALIDATION_SHARE))
        validation = slice(train_rows, None)

        self.scaler_ = WinsorScaler().fit(X)
        inputs = self.scaler_.transform(X)
        # No two layers share a seed, even between stacks with different random states.
        self.layers_ = [
            ElmLayer(self.top_k, random_state=LAYERS * self.random_state + depth)
            for depth in range(LAYERS)
        ]
        self._fit_layers(inputs, missed, weights, train_rows)
        self._fit_gates(inputs[validation], missed[validation], weights[validation])

        baselines = targets - missed
        forecasts = self._fused(inputs[validation]) + baselines[validation]
        hours = _whole_hours(hour, len(y))
        self._fit_calibrations(
            forecasts, targets[validation], hours[validation], weights[validation]
        )
        self._fit_layers(inputs, missed, weights, train_rows=len(y))
        self.guardrail_ = Guardrail().fit(targets)
        return self

    def predict(
        self, X: ArrayLike, hour: ArrayLike = 0, baseline: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """The forecast, with the unit and the columns of y. The arguments are those of `fit`."""
        forecast = self._fused(self.scaler_.transform(X))
        shape = (len(forecast), *self.step_shape_)
        forecast += np.broadcast_to(baseline, shape).reshape(forecast.shape)
        hours = _whole_hours(hour, len(forecast))
        for step, calibration in enumerate(self.calibrations_):
            forecast[:, step] = calibration.predict(forecast[:, step], hours)
        return self.guardrail_.predict(forecast).reshape(shape)

    def _fit_layers(
        self, inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray, train_rows: int
    ) -> None:
        """Each layer learns what those before it miss. With no row held back, it is a refit."""
        train = slice(train_rows)
        missed = targets
        for depth, layer in enumerate(self.layers_):
            wanted = missed
            if depth > 0:
                low, high = np.quantile(missed[train], [RESIDUAL_TAIL, 1 - RESIDUAL_TAIL], axis=0)
                wanted = missed.clip(low, high)
            if train_rows < len(inputs):
                layer.fit(inputs, wanted, weights, train_rows)
            else:
                layer.refit(inputs, wanted, weights)
            output = layer.predict(inputs)
            if depth == 1:
                output *= _prescaling(output[train], missed[train], weights[train])
            missed = missed - output

    def _fit_gates(self, inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> None:
        """Fits a gate for each step ahead."""
        self.gates_ = []
        root_weights = np.sqrt(weights)
        for outputs, target in zip(self._outputs(inputs), targets.T, strict=True):
            residual_outputs = outputs[:, 1:] * root_weights[:, None]
            missed_by_main = (target - outputs[:, 0]) * root_weights
            self.gates_.append(ResidualGate().fit(residual_outputs, missed_by_main))

    def _fit_calibrations(
        self, forecasts: np.ndarray, targets: np.ndarray, hours: np.ndarray, weights: np.ndarray
    ) -> None:
        """Fits a calibration for each step ahead."""
        weights = weights / weights.mean()
        self.calibrations_ = [
            clone(self.calibration).fit(forecast, target, hours, weights)
            for forecast, target in zip(forecasts.T, targets.T, strict=True)
        ]

    def _outputs(self, inputs: np.ndarray) -> np.ndarray:
        """What each layer predicts, by step ahead, row and layer."""
        return np.stack([layer.predict(inputs).T for layer in self.layers_], axis=-1)

    def _fused(self, inputs: np.ndarray) -> np.ndarray:
        """By row and step ahead, the main fit plus the gated residual layers."""
        outputs = self._outputs(inputs)
        forecast = outputs[..., 0].T.copy()
        for step, gate in enumerate(self.gates_):
            forecast[:, step] += gate.predict(outputs[step, :, 1:])
        return forecast


def _prescaling(outputs: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By step ahead, the factor that best fits the first residual layer to its targets.

    What the layer then misses, and the last layer learns, is nearly orthogonal to its output.
    """
    root_weights = np.sqrt(weights[:, None])
    weighted_outputs = outputs * root_weights
    weighted_targets = targets * root_weights
    factors = [
        non_negative_ridge(output[:, None], target)
        for output, target in zip(weighted_outputs.T, weighted_targets.T, strict=True)
    ]
    return np.concatenate(factors)


def _whole_hours(hour: ArrayLike, rows: int) -> np.ndarray:
    """For each row, its hour of the day as a whole number from 0 to 23."""
    return np.broadcast_to(np.floor(hour).astype(int) % HOURS_PER_DAY, rows)
