"""Res2-ELM-C itself: a main fit, two gated residual layers, an hourly calibration and a guardrail.

Its parts come first (sections 2.3, 2.4 and 3.5). An ELM has random hidden units, and output weights
in closed form. The gates set how much of each residual layer is added to the main fit.

The paper has three calibrations. Each is shrunk here as if `prior_rows` more rows had needed no
correction. Otherwise a few cloudy afternoons would pass for a fault of the model.
"""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve
from scipy.optimize import nnls
from scipy.special import entr
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin, clone

from fusion_pipeline.forecast.learned_model import NNLS_MAX_ITERATIONS
from fusion_pipeline.util.arrays import quantile, ratio
from fusion_pipeline.util.days import HOURS_PER_DAY

# The paper counts it as day when the sun stands higher than this.
DAYLIGHT_ELEVATION_DEG = 5.0
# A column whose range is below this share of its size varies only by rounding.
_ROUNDING_SHARE = 1e-9

# No hour's gain changes its forecast by more than half.
GAIN_LIMITS = (0.5, 1.5)
# The paper smooths and clips the hourly bias "mildly". These numbers are by judgement: the weight
# of each neighbouring hour, and the largest bias as a share of the mean forecast.
NEIGHBOUR_WEIGHT = 0.25
MAX_BIAS_SHARE = 0.25


def is_daylight(zenith: ArrayLike) -> np.ndarray:
    """Whether the sun is high enough for the model, from its zenith angle in degrees."""
    return 90 - np.asarray(zenith) > DAYLIGHT_ELEVATION_DEG


class WinsorScaler(TransformerMixin, BaseEstimator):
    """Fills gaps with the median, cuts off each `tail`, and maps what is left onto [-1, 1].

    The default tail is the paper's. A column that was empty or constant in training stays 0.
    """

    def __init__(self, tail: float = 0.02) -> None:
        self.tail = tail

    def fit(self, X: ArrayLike, y: None = None) -> Self:
        """Notes each column's median and limits, from its finite values."""
        values = np.asarray(X, float)
        columns = np.where(np.isfinite(values), values, np.nan).T
        self.low_ = np.nan_to_num(quantile(columns, self.tail))
        self.median_ = np.nan_to_num(quantile(columns, 0.5))
        self.high_ = np.nan_to_num(quantile(columns, 1 - self.tail))
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """X without gaps, and between -1 and 1."""
        values = np.asarray(X, float)
        kept = np.where(np.isfinite(values), values, self.median_).clip(self.low_, self.high_)
        centre = (self.high_ + self.low_) / 2
        half_range = (self.high_ - self.low_) / 2
        # Mere rounding noise must not be blown up into a feature.
        is_varying = half_range > _ROUNDING_SHARE * np.abs(centre)
        return (kept - centre) / np.where(is_varying, half_range, np.inf)


# A feature and a target get as many bins as leave about ROWS_PER_CELL in each pair of bins.
MIN_BINS = 2
MAX_BINS = 12
ROWS_PER_CELL = 10
# Scores that agree to so many decimals are a tie, which the earlier column wins.
_TIE_DECIMALS = 12


def _mutual_information(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """For each column of X, its mean mutual information with the columns of Y, in nats.

    It is counted in bins of equal frequency. A nearest-neighbour estimate would take longer than
    all the rest of the training.
    """
    features = X.shape[1]
    bins = int(np.clip(np.sqrt(len(X) / ROWS_PER_CELL), MIN_BINS, MAX_BINS))
    # Cells are numbered by feature, its bin and the target's bin, so one count serves all features.
    first_cells = (bins * np.arange(features) + _binned(X, bins)) * bins
    total = np.zeros(features)
    for target_bins in _binned(Y, bins).T:
        cells = first_cells + target_bins[:, None]
        counts = np.bincount(cells.ravel(), minlength=features * bins**2)
        joint = counts.reshape(features, bins, bins) / len(X)
        target_entropy = entr(joint.sum(axis=1)).sum(axis=1)
        feature_entropy = entr(joint.sum(axis=2)).sum(axis=1)
        joint_entropy = entr(joint).sum(axis=(1, 2))
        total += target_entropy + feature_entropy
        total -= joint_entropy
    return total / Y.shape[1]


def top_features(X: np.ndarray, Y: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` most informative columns, the best first."""
    scores = _mutual_information(X, Y).round(_TIE_DECIMALS)
    return np.argsort(-scores, kind="stable")[:count]


def _binned(values: np.ndarray, bins: int) -> np.ndarray:
    """The bin of each value within its column, counted from 0."""
    edges = np.quantile(values, np.arange(1, bins) / bins, axis=0)
    return (values > edges[:, None]).sum(axis=0)


# The paper states no hidden sizes, so each layer chooses its size and ridge on validation rows.
HIDDEN_SIZES = (32, 64, 128)
RIDGES = (1000.0, 100.0, 10.0, 1.0, 0.1)
# A hidden unit's input weights have about this norm. Inputs in [-1, 1] then bend the tanh but
# seldom saturate it.
WEIGHT_NORM = 1.5


class ElmLayer(RegressorMixin, BaseEstimator):
    """X is scaled, and Y has a column for each step ahead. One solve fits all steps together."""

    def __init__(self, top_k: int = 12, random_state: int = 0) -> None:
        self.top_k = top_k
        self.random_state = random_state

    def fit(self, X: np.ndarray, Y: np.ndarray, weights: np.ndarray, train_rows: int) -> Self:
        """Learns from the first `train_rows` rows. The rest choose the size and the ridge."""
        train = slice(train_rows)
        validation = slice(train_rows, None)
        self.columns_ = top_features(X[train], Y[train], self.top_k)
        random = np.random.default_rng(self.random_state)
        features = len(self.columns_)
        units = max(HIDDEN_SIZES)
        self.input_weights_ = random.normal(0, WEIGHT_NORM / np.sqrt(features), (features, units))
        self.biases_ = random.uniform(-1, 1, units)

        # A smaller network is the first units of the largest, so all share one Gram matrix.
        hidden = self._hidden(X)
        gram, moments = _normal_equations(hidden[train], Y[train], weights[train])
        solutions = {}
        losses = {}
        for size in HIDDEN_SIZES:
            used = slice(1 + size)
            for ridge in RIDGES:
                solution = _ridge_solution(gram[used, used], moments[used], ridge)
                errors = hidden[validation, used] @ solution - Y[validation]
                solutions[size, ridge] = solution
                losses[size, ridge] = (weights[validation] @ errors**2).sum()

        self.size_, self.ridge_ = min(losses, key=lambda choice: losses[choice])
        self.output_weights_ = solutions[self.size_, self.ridge_]
        self.input_weights_ = self.input_weights_[:, : self.size_]
        self.biases_ = self.biases_[: self.size_]
        return self

    def refit(self, X: np.ndarray, Y: np.ndarray, weights: np.ndarray) -> Self:
        """Fits new output weights on all rows, and keeps the features, the size and the ridge."""
        gram, moments = _normal_equations(self._hidden(X), Y, weights)
        self.output_weights_ = _ridge_solution(gram, moments, self.ridge_)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """By row and step ahead, the forecast in the unit of Y."""
        return self._hidden(X) @ self.output_weights_

    def _hidden(self, X: np.ndarray) -> np.ndarray:
        """A column of ones for the intercept, and then the hidden units' activations."""
        units = np.tanh(X[:, self.columns_] @ self.input_weights_ + self.biases_)
        return np.column_stack([np.ones(len(X)), units])


def _normal_equations(
    hidden: np.ndarray, Y: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """H'WH and H'WY, for the activations H and the rows' weights W."""
    root_weights = np.sqrt(weights)[:, None]
    weighted = hidden * root_weights
    return weighted.T @ weighted, weighted.T @ (Y * root_weights)


def _ridge_solution(gram: np.ndarray, moments: np.ndarray, ridge: float) -> np.ndarray:
    penalty = ridge * np.eye(len(gram))
    # The first unit is the intercept, which is not penalized.
    penalty[0, 0] = 0
    return solve(gram + penalty, moments, assume_a="pos")


# A layer must explain so many rows' worth of squared error to earn a weight of about a half.
GATE_RIDGE = 5.0
# The degrees of orthogonalization that are tried, by cross-validation over so many blocks of time.
GAMMAS = (0.0, 0.25, 0.5, 0.75, 1.0)
TIME_BLOCKS = 4
# From the paper: orthogonalizing may cost this share of the cross-validated RMSE.
NON_INFERIORITY = 0.003


def non_negative_ridge(
    X: np.ndarray, y: np.ndarray, ridge: float = GATE_RIDGE, prior: np.ndarray | None = None
) -> np.ndarray:
    """A non-negative weight for each column of X, drawn toward `prior` or else toward zero.

    The penalty grows with what the prior misses, so the weights do not depend on the unit of y.
    """
    if prior is None:
        prior = np.zeros(X.shape[1])
    prior_mse = np.mean((y - X @ prior) ** 2)
    # The penalty enters as one more row for each weight, which asks for the prior's value.
    penalty = np.sqrt(ridge * prior_mse) * np.eye(X.shape[1])
    rows = np.vstack([X, penalty])
    targets = np.concatenate([y, penalty @ prior])
    weights, _ = nnls(rows, targets, maxiter=NNLS_MAX_ITERATIONS)
    return weights


def _orthogonalizer(outputs: np.ndarray, gamma: float) -> np.ndarray:
    """The matrix that takes from the second column `gamma` of its projection on the first."""
    first, second = outputs.T
    # A first column of zeros has nothing to project on.
    squared_length = (first @ first) or 1
    removed = gamma * (first @ second) / squared_length
    return np.array([[1, -removed], [0, 1]])


def condition_number(outputs: np.ndarray) -> float:
    """The condition number of the outputs' Gram matrix, which the gates are solved from."""
    return float(np.linalg.cond(outputs.T @ outputs))


class ResidualGate(RegressorMixin, BaseEstimator):
    """X is the output of the two residual layers, and y what the main fit misses.

    `weights_` are the paper's alpha and beta, and `gamma_` is how far the second layer is made
    orthogonal to the first.
    """

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Orthogonalizes the layers, and then weights them."""
        self.gamma_ = _choose_gamma(X, y)
        self.rotation_ = _orthogonalizer(X, self.gamma_)
        self.weights_ = non_negative_ridge(X @ self.rotation_, y)
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """What is to be added to the main fit, in the unit of y."""
        return X @ (self.rotation_ @ self.weights_)


def _choose_gamma(X: np.ndarray, y: np.ndarray) -> float:
    """The best conditioned gamma among those that forecast about as well as a gamma of 0."""
    rmse = {gamma: _blocked_rmse(X, y, gamma) for gamma in GAMMAS}
    highest_rmse = rmse[0.0] * (1 + NON_INFERIORITY)
    allowed = [gamma for gamma in GAMMAS if rmse[gamma] <= highest_rmse]
    return min(allowed, key=lambda gamma: condition_number(X @ _orthogonalizer(X, gamma)))


def _blocked_rmse(X: np.ndarray, y: np.ndarray, gamma: float) -> float:
    """The RMSE when each block of time is predicted by a gate that was fitted on the others."""
    block_of_row = np.arange(len(y)) * TIME_BLOCKS // len(y)
    errors = y.copy()
    for block in range(TIME_BLOCKS):
        is_held_out = block_of_row == block
        rotated = X @ _orthogonalizer(X[~is_held_out], gamma)
        weights = non_negative_ridge(rotated[~is_held_out], y[~is_held_out])
        errors[is_held_out] -= rotated[is_held_out] @ weights
    return float(np.sqrt(np.mean(errors**2)))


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
