"""ALHM as a nowcaster: one hybrid for each step ahead."""

from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.models.alhm.hybrid import AdaptiveHybrid
from fusion_pipeline.models.alhm.linear import TimeVaryingLinear
from fusion_pipeline.models.alhm.network import GeneticNetwork
from fusion_pipeline.nowcast.lags import LagFeatures, is_about_present

FEATURES = LagFeatures()

# The linear part sees these simple forecasts of its step, and may drop only the optional ones.
KEPT_GUESSES = ("roof_persistence", "smooth_persistence")
OPTIONAL_GUESSES = ("persistence", "envelope", "physics")
# These columns are shares of the roof's clear sky, so it sees them times the envelope.
ENVELOPE_SHARES_PATTERN = r"^index_(?:lag[1-9]|std)"


class NowcastAlhm(RegressorMixin, BaseEstimator):
    """X and Y are rows of `lags.lag_features` in time order. A row's position serves as its time.

    The network also sees all that is known of the present.
    """

    def __init__(self, hybrid: AdaptiveHybrid) -> None:
        self.hybrid = hybrid

    def fit(self, X: pd.DataFrame, y: pd.DataFrame) -> Self:
        """Fits a hybrid to each column of y."""
        self.rows_ = len(X)
        time = np.arange(len(X))
        present_columns = int(is_about_present(X).sum())
        self.hybrids_ = []
        for step, target in enumerate(np.asarray(y).T, start=1):
            hybrid = clone(self.hybrid).set_params(network_only=present_columns)
            self.hybrids_.append(hybrid.fit(_matrix(X, step, time), target))
        return self

    def partial_fit(self, X: pd.DataFrame, y: pd.DataFrame) -> Self:
        """Each step's ALOHA takes or refuses these rows, which follow right on the training."""
        time = np.full(len(X), self.rows_)
        for step, target in enumerate(np.asarray(y).T, start=1):
            self.hybrids_[step - 1].partial_fit(_matrix(X, step, time), target)
        return self

    def last_verdicts(self) -> list[str]:
        """By step ahead, what became of the last rows that were offered."""
        return [hybrid.verdicts_[-1] for hybrid in self.hybrids_]

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        """By row and step ahead, kW per kWp. Every row is taken to follow right on the training."""
        time = np.full(len(X), self.rows_)
        by_step = [
            hybrid.predict(_matrix(X, step, time))
            for step, hybrid in enumerate(self.hybrids_, start=1)
        ]
        return np.maximum(np.column_stack(by_step), 0)


def _matrix(X: pd.DataFrame, step: int, time: np.ndarray) -> np.ndarray:
    """The time, then the linear variables, and then the columns that only the network sees."""
    guesses = X[[f"{name}_{step}" for name in (*KEPT_GUESSES, *OPTIONAL_GUESSES)]]
    envelope = X[[f"envelope_{step}"]].to_numpy()
    shares = X.filter(regex=ENVELOPE_SHARES_PATTERN).to_numpy()
    present = X.loc[:, is_about_present(X)]
    return np.column_stack([time, guesses, envelope * shares, present])


def nowcast_model(settings: ResearchSettings) -> NowcastAlhm:
    """The unfitted model, with settings chosen with the sites of docs/research.md in view."""
    # The shrinkage counts steps here, and days in the day-ahead model.
    linear = TimeVaryingLinear(always_kept=len(KEPT_GUESSES), reach=0.0, shrinkage=100.0)
    network = GeneticNetwork(decay=30.0, iterations=100)
    return NowcastAlhm(AdaptiveHybrid(linear, network, online_share=0.1))
