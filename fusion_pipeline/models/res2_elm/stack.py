"""Res2-ELM-C itself: a main fit, two gated residual layers, and the calibration."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin

from fusion_pipeline.models.res2_elm.calibration import HOURS_PER_DAY, Guardrail, HourlyCalibration
from fusion_pipeline.models.res2_elm.gating import ResidualGate, non_negative_ridge
from fusion_pipeline.models.res2_elm.layer import ElmLayer
from fusion_pipeline.models.res2_elm.preprocessing import WinsorScaler

# From the paper: the last fifth of the rows sets the gates and the calibration.
VALIDATION_SHARE = 0.2
MIN_STACK_ROWS = 10
# The main fit and two residual layers.
MAX_LAYERS = 3
# This share of the residuals is clipped at each end, so that a few outliers do not steer a layer.
RESIDUAL_TAIL = 0.01


class Res2Elm(RegressorMixin, BaseEstimator):
    """Rows are in time order. With a column of y for each step ahead, this is Direct-MIMO.

    The steps share their features and hidden units, and each has its own gates and calibration.
    `residual_layers` of 0, 1 and 2 give the paper's ELM, Res1-ELM and Res2-ELM, and `calibrates`
    adds the C. With `refits`, the layers learn from the validation window too, once it has set
    everything else.
    """

    def __init__(
        self,
        residual_layers: int = 2,
        calibrates: bool = True,
        refits: bool = False,
        top_k: int = 12,
        prior_rows: float = 30.0,
        random_state: int = 0,
    ) -> None:
        self.residual_layers = residual_layers
        self.calibrates = calibrates
        self.refits = refits
        self.top_k = top_k
        self.prior_rows = prior_rows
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
        shaped like y, is a first guess that the layers correct.
        """
        X = np.asarray(X, float)
        y = np.asarray(y, float)
        self._check(y)
        self.step_shape_ = y.shape[1:]
        targets = y.reshape(len(y), -1)
        missed = (y - baseline).reshape(targets.shape)
        weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, float)
        weights = weights / weights.mean()
        train_rows = round(len(y) * (1 - VALIDATION_SHARE))
        validation = slice(train_rows, None)

        self.scaler_ = WinsorScaler().fit(X if self.refits else X[:train_rows])
        inputs = self.scaler_.transform(X)
        # No two layers share a seed, even between stacks with different random states.
        self.layers_ = [
            ElmLayer(self.top_k, random_state=MAX_LAYERS * self.random_state + depth)
            for depth in range(1 + self.residual_layers)
        ]
        self._fit_layers(inputs, missed, weights, train_rows)
        self._fit_gates(inputs[validation], missed[validation], weights[validation])

        baselines = targets - missed
        forecasts = self._fused(inputs[validation]) + baselines[validation]
        hours = _whole_hours(hour, len(y))
        self._fit_calibrations(
            forecasts, targets[validation], hours[validation], weights[validation]
        )
        if self.refits:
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

    def _check(self, y: np.ndarray) -> None:
        if len(y) < MIN_STACK_ROWS or not np.isfinite(y).all():
            raise ValueError(
                f"Res2Elm needs {MIN_STACK_ROWS} rows or more, each with a finite target"
            )
        if self.residual_layers not in range(MAX_LAYERS):
            raise ValueError(f"residual_layers is {self.residual_layers}, not 0, 1 or 2")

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
        """Fits a gate for each step ahead, if there is a residual layer to gate."""
        self.gates_: list[ResidualGate] = []
        if self.residual_layers == 0:
            return
        root_weights = np.sqrt(weights)
        for outputs, target in zip(self._outputs(inputs), targets.T, strict=True):
            residual_outputs = outputs[:, 1:] * root_weights[:, None]
            missed_by_main = (target - outputs[:, 0]) * root_weights
            self.gates_.append(ResidualGate().fit(residual_outputs, missed_by_main))

    def _fit_calibrations(
        self, forecasts: np.ndarray, targets: np.ndarray, hours: np.ndarray, weights: np.ndarray
    ) -> None:
        """Fits a calibration for each step ahead, if this stack calibrates."""
        self.calibrations_: list[HourlyCalibration] = []
        if not self.calibrates:
            return
        weights = weights / weights.mean()
        for forecast, target in zip(forecasts.T, targets.T, strict=True):
            calibration = HourlyCalibration(self.prior_rows)
            self.calibrations_.append(calibration.fit(forecast, target, hours, weights))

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
