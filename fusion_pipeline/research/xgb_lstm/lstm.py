"""The two-layer LSTM (equation 7), its loss (equation 9) and its training, in PyTorch."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import NamedTuple, Self

import numpy as np
import torch
from sklearn.base import BaseEstimator
from sklearn.preprocessing import StandardScaler

from fusion_pipeline.research.xgb_lstm.boosting import hold_out
from fusion_pipeline.util.arrays import Groups

LSTM_LAYERS = 2
# The log variance stays within plus and minus this. Hours that are always 0 would otherwise drive
# the loss down without end.
MAX_LOG_VARIANCE = 7.0


class _Network(torch.nn.Module):
    """From (windows, steps, inputs) to a mean and a log variance for each step and output."""

    def __init__(self, inputs: int, units: int, outputs: int, seed: int) -> None:
        super().__init__()
        # The layers start empty, because the usual initialization draws from the global generator.
        self.lstm = torch.nn.LSTM(inputs, units, LSTM_LAYERS, batch_first=True, device="meta")
        self.head = torch.nn.Linear(units, 2 * outputs, device="meta")
        self.to_empty(device="cpu")
        generator = torch.Generator().manual_seed(seed)
        limit = units**-0.5
        for weights in self.lstm.parameters():
            torch.nn.init.uniform_(weights, -limit, limit, generator)
        # With a head of zeros, an untrained network corrects nothing.
        for weights in self.head.parameters():
            torch.nn.init.zeros_(weights)

    def forward(self, windows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The mean and the log variance, each by window, step and output."""
        states, _ = self.lstm(windows)
        mean, unbounded = self.head(states).chunk(2, dim=-1)
        log_variance = MAX_LOG_VARIANCE * torch.tanh(unbounded / MAX_LOG_VARIANCE)
        return mean, log_variance


def heteroscedastic_loss(
    mean: torch.Tensor, log_variance: torch.Tensor, target: torch.Tensor
) -> torch.Tensor:
    """The Gaussian negative log likelihood (equation 9), averaged over the known targets."""
    is_known = ~target.isnan()
    error = target[is_known] - mean[is_known]
    log_variance = log_variance[is_known]
    return 0.5 * (torch.exp(-log_variance) * error**2 + log_variance).mean()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Runs PyTorch on one thread.

    Sums then have one order on any machine, and a network this small gains nothing from more.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


# Inputs are clipped here, so that a wild reading does not saturate the state for hours.
LSTM_INPUT_SIGMAS = 6.0
# A longer gradient is scaled down to this, so that one batch cannot throw the weights far off.
MAX_GRADIENT_NORM = 1.0
# So many rows are predicted at once, which bounds the memory that their windows take.
PREDICTION_ROWS = 512


class _Windows(NamedTuple):
    """Both are by window, step and column. A target is NaN where nothing may be learned."""

    inputs: torch.Tensor
    targets: torch.Tensor


class SequenceRegressor(BaseEstimator):
    """Predicts a row of Y from that row of X and the ones before, `look_back` in all.

    Y has a column for each output, with NaN where nothing may be learned. `runs` labels stretches
    of consecutive rows, and no window reaches from one into another. Training stops once the last
    fifth of the rows has not improved for `patience` epochs.

    The defaults of `look_back`, `units`, `epochs` and `learning_rate` are the paper's.
    """

    def __init__(
        self,
        look_back: int = 24,
        units: int = 64,
        epochs: int = 25,
        patience: int = 4,
        batch_windows: int = 16,
        learning_rate: float = 0.001,
        seed: int = 42,
    ) -> None:
        self.look_back = look_back
        self.units = units
        self.epochs = epochs
        self.patience = patience
        self.batch_windows = batch_windows
        self.learning_rate = learning_rate
        self.seed = seed

    def fit(self, X: np.ndarray, Y: np.ndarray, runs: np.ndarray) -> Self:
        """Trains the network. With too few rows to hold some out, it stays at a mean of 0."""
        self.scaler_ = StandardScaler().fit(X)
        # The small addend keeps an output that is always 0 from dividing by zero.
        self.unit_ = np.sqrt(np.nanmean(Y**2, axis=0)) + 1e-9
        self.network_ = _Network(X.shape[1], self.units, Y.shape[1], self.seed)
        has_target = ~np.isnan(Y).all(axis=1)
        is_early, is_late = hold_out(has_target)
        if is_early.any():
            targets = Y / self.unit_
            early_targets = np.where(is_early[:, None], targets, np.nan)
            late_targets = np.where(is_late[:, None], targets, np.nan)
            with _one_thread():
                self._train(self._inputs(X), early_targets, late_targets, Groups(runs).positions())
        return self

    def predict_with_sigma(self, X: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By row and output, the mean and the standard deviation in the unit of Y."""
        inputs = self._inputs(X)
        rows = np.arange(len(X))
        step_in_window = np.minimum(Groups(runs).positions(), self.look_back - 1)
        mean = np.empty((len(X), len(self.unit_)))
        log_variance = np.empty_like(mean)
        with _one_thread(), torch.no_grad():
            for first in range(0, len(X), PREDICTION_ROWS):
                batch = rows[first : first + PREDICTION_ROWS]
                steps = step_in_window[batch]
                # Rows near the start of a run share a window. None is affected by later ones.
                starts, window_of_row = np.unique(batch - steps, return_inverse=True)
                window_rows = (starts[:, None] + np.arange(self.look_back)).clip(max=len(X) - 1)
                means, log_variances = self.network_(inputs[window_rows])
                mean[batch] = means.numpy()[window_of_row, steps]
                log_variance[batch] = log_variances.numpy()[window_of_row, steps]
        return mean * self.unit_, np.exp(log_variance / 2) * self.unit_

    def _inputs(self, X: np.ndarray) -> torch.Tensor:
        scaled = self.scaler_.transform(X).clip(-LSTM_INPUT_SIGMAS, LSTM_INPUT_SIGMAS)
        return torch.tensor(scaled, dtype=torch.float32)

    def _train(
        self,
        inputs: torch.Tensor,
        early_targets: np.ndarray,
        late_targets: np.ndarray,
        positions: np.ndarray,
    ) -> None:
        """Learns the early targets, and keeps the epoch that did best on the late ones."""
        random = np.random.default_rng(self.seed)
        optimizer = torch.optim.Adam(self.network_.parameters(), self.learning_rate)
        held_out = self._windows(inputs, late_targets, positions, offset=0)
        best_loss = self._held_out_loss(held_out)
        best_epoch = 0
        best_network = deepcopy(self.network_)
        for epoch in range(1, self.epochs + 1):
            offset = int(random.integers(self.look_back))
            windows = self._windows(inputs, early_targets, positions, offset)
            self._train_epoch(windows, optimizer, random)
            loss = self._held_out_loss(held_out)
            if loss < best_loss:
                best_loss = loss
                best_epoch = epoch
                best_network = deepcopy(self.network_)
            if epoch - best_epoch >= self.patience:
                break
        self.network_ = best_network

    def _train_epoch(
        self, windows: _Windows, optimizer: torch.optim.Optimizer, random: np.random.Generator
    ) -> None:
        shuffled = torch.tensor(random.permutation(len(windows.inputs)))
        for batch in shuffled.split(self.batch_windows):
            optimizer.zero_grad()
            self._loss(windows.inputs[batch], windows.targets[batch]).backward()
            torch.nn.utils.clip_grad_norm_(self.network_.parameters(), MAX_GRADIENT_NORM)
            optimizer.step()

    def _windows(
        self, inputs: torch.Tensor, Y: np.ndarray, positions: np.ndarray, offset: int
    ) -> _Windows:
        """Cuts the runs into windows in which every step is a target.

        A window for each target would take `look_back` times as long. `offset` moves the cuts of
        long runs, so that a row is seen with a different amount of history in each epoch.
        """
        is_run_start = positions == 0
        run_of_row = np.cumsum(is_run_start)
        is_in_long_run = np.bincount(run_of_row)[run_of_row] > self.look_back
        is_cut = is_in_long_run & (positions % self.look_back == offset)
        starts = np.flatnonzero(is_run_start | is_cut)
        lengths = np.diff(starts, append=len(Y))

        # Shorter windows are padded with the rows that follow, which get no target there.
        steps = np.arange(lengths.max())
        rows = (starts[:, None] + steps).clip(max=len(Y) - 1)
        is_padding = steps >= lengths[:, None]
        targets = np.where(is_padding[..., None], np.nan, Y[rows])
        has_target = ~np.isnan(targets).all(axis=(1, 2))
        return _Windows(
            inputs[rows[has_target]], torch.tensor(targets[has_target], dtype=torch.float32)
        )

    def _loss(self, inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        mean, log_variance = self.network_(inputs)
        return heteroscedastic_loss(mean, log_variance, targets)

    def _held_out_loss(self, windows: _Windows) -> float:
        with torch.no_grad():
            return float(self._loss(windows.inputs, windows.targets))
