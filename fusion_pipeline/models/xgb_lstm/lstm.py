"""Trains the LSTM on rows in time order, and predicts a mean and a spread for each."""

from copy import deepcopy
from typing import Self

import numpy as np
import torch
from sklearn.base import BaseEstimator
from sklearn.preprocessing import StandardScaler

from fusion_pipeline.models.xgb_lstm.network import Network, heteroscedastic_loss, one_thread
from fusion_pipeline.models.xgb_lstm.split import hold_out

# In standard deviations. A wild reading must not saturate the state for hours.
MAX_INPUT = 6.0
PREDICTION_ROWS = 512


class SequenceRegressor(BaseEstimator):
    """Predicts a row of Y from that row of X and the ones before, `look_back` in all.

    Y has a column for each output, with NaN where nothing may be learned. `runs` labels stretches
    of consecutive rows, and no window reaches from one into another. Training stops once the last
    fifth of the rows has not improved for `patience` epochs.
    """

    def __init__(
        self,
        look_back: int = 24,
        units: int = 64,
        epochs: int = 25,
        patience: int = 4,
        batch_windows: int = 16,
        learning_rate: float = 0.001,
        learns_variance: bool = True,
        seed: int = 42,
    ) -> None:
        self.look_back = look_back
        self.units = units
        self.epochs = epochs
        self.patience = patience
        self.batch_windows = batch_windows
        self.learning_rate = learning_rate
        self.learns_variance = learns_variance
        self.seed = seed

    def fit(self, X: np.ndarray, Y: np.ndarray, runs: np.ndarray | None = None) -> Self:
        self.scaler_ = StandardScaler().fit(X)
        self.unit_ = np.sqrt(np.nanmean(Y**2, axis=0)) + 1e-9
        self.network_ = Network(X.shape[1], self.units, Y.shape[1], self.seed)
        early, late = hold_out(~np.isnan(Y).all(axis=1))
        if early.any():
            train, check = (np.where(x[:, None], Y / self.unit_, np.nan) for x in (early, late))
            with one_thread():
                self._train(self._inputs(X), train, check, _positions(len(X), runs))
        return self

    def predict(self, X: np.ndarray, runs: np.ndarray | None = None) -> np.ndarray:
        return self.predict_with_sigma(X, runs)[0]

    def predict_with_sigma(
        self, X: np.ndarray, runs: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        inputs, rows = self._inputs(X), np.arange(len(X))
        depth = np.minimum(_positions(len(X), runs), self.look_back - 1)
        outputs = np.empty((2, len(X), len(self.unit_)))
        with one_thread(), torch.no_grad():
            for batch in np.split(rows, rows[PREDICTION_ROWS::PREDICTION_ROWS]):
                # Rows near the start of a run share a window. None is affected by later ones.
                starts, window = np.unique(batch - depth[batch], return_inverse=True)
                steps = (starts[:, None] + np.arange(self.look_back)).clip(max=len(X) - 1)
                both = torch.stack(self.network_(inputs[steps])).numpy()
                outputs[:, batch] = both[:, window, depth[batch]]
        return outputs[0] * self.unit_, np.exp(outputs[1] / 2) * self.unit_

    def _inputs(self, X: np.ndarray) -> torch.Tensor:
        scaled = self.scaler_.transform(X).clip(-MAX_INPUT, MAX_INPUT)
        return torch.tensor(scaled, dtype=torch.float32)

    def _train(
        self, inputs: torch.Tensor, train: np.ndarray, check: np.ndarray, positions: np.ndarray
    ) -> None:
        random = np.random.default_rng(self.seed)
        optimizer = torch.optim.Adam(self.network_.parameters(), self.learning_rate)
        held_out = self._windows(inputs, check, positions, 0)
        best_loss, best_epoch, best = self._check(*held_out), 0, deepcopy(self.network_)
        for epoch in range(1, self.epochs + 1):
            offset = int(random.integers(self.look_back))
            windows, targets = self._windows(inputs, train, positions, offset)
            for batch in torch.tensor(random.permutation(len(windows))).split(self.batch_windows):
                optimizer.zero_grad()
                self._loss(windows[batch], targets[batch]).backward()
                torch.nn.utils.clip_grad_norm_(self.network_.parameters(), 1.0)
                optimizer.step()
            if (loss := self._check(*held_out)) < best_loss:
                best_loss, best_epoch, best = loss, epoch, deepcopy(self.network_)
            if epoch - best_epoch >= self.patience:
                break
        self.network_ = best

    def _windows(
        self, inputs: torch.Tensor, Y: np.ndarray, positions: np.ndarray, offset: int
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Cuts the runs into windows in which every step is a target.

        A window for each target would take `look_back` times as long. `offset` moves the cuts of
        long runs, so that a row is seen with a different amount of history in each epoch.
        """
        run = np.cumsum(positions == 0)
        is_cut = (np.bincount(run)[run] > self.look_back) & (positions % self.look_back == offset)
        starts = np.flatnonzero((positions == 0) | is_cut)
        lengths = np.diff(starts, append=len(Y))
        steps = np.arange(lengths.max())
        rows = (starts[:, None] + steps).clip(max=len(Y) - 1)
        targets = np.where((steps < lengths[:, None])[..., None], Y[rows], np.nan)
        is_useful = ~np.isnan(targets).all(axis=(1, 2))
        return inputs[rows[is_useful]], torch.tensor(targets[is_useful], dtype=torch.float32)

    def _loss(self, windows: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        mean, log_variance = self.network_(windows)
        return heteroscedastic_loss(mean, log_variance * self.learns_variance, targets)

    def _check(self, windows: torch.Tensor, targets: torch.Tensor) -> float:
        with torch.no_grad():
            return float(self._loss(windows, targets))


def _positions(rows: int, runs: np.ndarray | None) -> np.ndarray:
    """How many rows of its run come before each row."""
    row = np.arange(rows)
    if runs is None:
        return row
    return row - np.maximum.accumulate(row * (runs != np.roll(runs, 1)))
