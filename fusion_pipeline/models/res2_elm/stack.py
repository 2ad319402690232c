"""Res2-ELM-C itself: a main fit, two gated residual layers, and the calibration."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin

from fusion_pipeline.models.res2_elm.calibration import HOURS, Guardrail, HourlyCalibration
from fusion_pipeline.models.res2_elm.gating import ResidualGate, non_negative_ridge
from fusion_pipeline.models.res2_elm.layer import ElmLayer
from fusion_pipeline.models.res2_elm.preprocessing import WinsorScaler

VALIDATION_SHARE = 0.2
MIN_ROWS = 10
# Residuals are cut off here, so that a few outliers do not steer a whole layer.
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
        """`hour` is each row's hour of the day; without it, all rows share one gain.

        `baseline`, shaped like y, is a first guess that the layers correct.
        """
        X, y = np.asarray(X, float), np.asarray(y, float)
        if len(y) < MIN_ROWS or not np.isfinite(y).all():
            raise ValueError(f"Res2Elm needs {MIN_ROWS} rows or more, each with a finite target")
        if self.residual_layers not in (0, 1, 2):
            raise ValueError(f"residual_layers is {self.residual_layers}, not 0, 1 or 2")
        targets, self.step_shape_ = y.reshape(len(y), -1), y.shape[1:]
        missed = (y - baseline).reshape(targets.shape)
        weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, float)
        weights = weights / weights.mean()
        train_rows = round(len(y) * (1 - VALIDATION_SHARE))

        self.scaler_ = WinsorScaler().fit(X if self.refits else X[:train_rows])
        inputs, late = self.scaler_.transform(X), slice(train_rows, None)
        self.layers_ = [
            ElmLayer(self.top_k, 3 * self.random_state + depth)
            for depth in range(1 + self.residual_layers)
        ]
        self._fit_layers(inputs, missed, weights, train_rows)
        self._fit_gates(inputs[late], missed[late], weights[late])
        forecasts = self._fused(inputs[late]) + (targets - missed)[late]
        self.calibrations_ = [
            HourlyCalibration(self.prior_rows).fit(
                forecast, target, _hours(hour, len(y))[late], weights[late] / weights[late].mean()
            )
            for forecast, target in zip(forecasts.T, targets[late].T, strict=True)
            if self.calibrates
        ]
        if self.refits:
            self._fit_layers(inputs, missed, weights, len(y))
        self.guardrail_ = Guardrail().fit(targets)
        return self

    def predict(
        self, X: ArrayLike, hour: ArrayLike = 0, baseline: np.ndarray | float = 0.0
    ) -> np.ndarray:
        forecast = self._fused(self.scaler_.transform(X))
        hours, shape = _hours(hour, len(forecast)), (len(forecast), *self.step_shape_)
        forecast += np.broadcast_to(baseline, shape).reshape(forecast.shape)
        for step, calibration in enumerate(self.calibrations_):
            forecast[:, step] = calibration.predict(forecast[:, step], hours)
        return self.guardrail_.predict(forecast).reshape(shape)

    def _fit_layers(
        self, inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray, train_rows: int
    ) -> None:
        """Each layer learns what those before it miss. With no row held back, it is a refit."""
        missed, root = targets, np.sqrt(weights[:train_rows, None])
        for depth, layer in enumerate(self.layers_):
            limits = np.quantile(missed[:train_rows], [RESIDUAL_TAIL, 1 - RESIDUAL_TAIL], axis=0)
            wanted = missed.clip(*limits) if depth else missed
            if train_rows < len(inputs):
                output = layer.fit(inputs, wanted, weights, train_rows).predict(inputs)
            else:
                output = layer.refit(inputs, wanted, weights).predict(inputs)
            if depth == 1:
                # The pre-scaling: it leaves the last layer a target nearly orthogonal to this one.
                pairs = zip(*((x[:train_rows] * root).T for x in (output, missed)), strict=True)
                output *= np.concatenate([non_negative_ridge(x[:, None], y) for x, y in pairs])
            missed = missed - output

    def _fit_gates(self, inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> None:
        outputs, root = self._outputs(inputs), np.sqrt(weights)
        self.gates_ = [
            ResidualGate().fit(layers[:, 1:] * root[:, None], (target - layers[:, 0]) * root)
            for layers, target in zip(outputs, targets.T, strict=True)
            if self.residual_layers
        ]

    def _outputs(self, inputs: np.ndarray) -> np.ndarray:
        """By step, row and layer."""
        return np.stack([layer.predict(inputs).T for layer in self.layers_], axis=-1)

    def _fused(self, inputs: np.ndarray) -> np.ndarray:
        outputs = self._outputs(inputs)
        forecast = outputs[..., 0].T.copy()
        for step, gate in enumerate(self.gates_):
            forecast[:, step] += gate.predict(outputs[step, :, 1:])
        return forecast


def _hours(hour: ArrayLike, rows: int) -> np.ndarray:
    return np.broadcast_to(np.floor(hour).astype(int) % HOURS, rows)
