"""ALHM as a day-ahead forecaster on the roof model, and as a nowcaster with a hybrid per step."""

from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.forecast.learned_model import LearnedRoof
from fusion_pipeline.research.alhm.hybrid import AdaptiveHybrid, GeneticNetwork
from fusion_pipeline.research.alhm.linear import Coefficient, TimeVaryingLinear, summarize
from fusion_pipeline.research.nowcast_inputs import LagFeatures, is_about_present

ROOF_COLUMNS = ["expected", "ceiling"]
# Weather takes a share of the roof's clear-sky output, so these columns enter times `ceiling`.
CEILING_SHARES_PATTERN = r"^(?:near|day)_clearness$|^near_mean_"


class DayAheadAlhm(RegressorMixin, BaseEstimator):
    """X is `hourly_features`, and y the hour's energy per kWp.

    The roof and the weather are the linear variables, and the network also sees every feature.
    """

    def __init__(self, hybrid: AdaptiveHybrid) -> None:
        self.hybrid = hybrid

    def fit(self, X: pd.DataFrame, y: pd.Series) -> Self:
        """Fits the roof, and then the hybrid on the features that vary."""
        self.roof_ = LearnedRoof().fit(X, y)
        features = self.roof_.transform(X).drop(columns="day")
        ranges = features.quantile([0, 0.5, 1], interpolation="nearest")
        lowest, _, highest = ranges.to_numpy()
        self.ranges_ = ranges.loc[:, lowest < highest]
        self.hybrid_ = clone(self.hybrid).set_params(network_only=len(self.ranges_.columns))
        self.hybrid_.fit(self._matrix(X), np.asarray(y))
        return self

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        """Each hour's energy in kWh per kWp."""
        return np.maximum(self.hybrid_.predict(self._matrix(X)), 0)

    def coefficients(self) -> list[Coefficient]:
        """Those of the linear variables, in kWh per kWp. Their time is the day's number."""
        names = self.ranges_.columns
        shares = names[names.str.contains(CEILING_SHARES_PATTERN)]
        return summarize(self.hybrid_.linear_, ["intercept", *ROOF_COLUMNS, *shares])

    def _matrix(self, X: pd.DataFrame) -> np.ndarray:
        """The day, then the linear variables, and then the columns that only the network sees."""
        features = self.roof_.transform(X)
        names = self.ranges_.columns
        lowest, median, highest = self.ranges_.to_numpy()
        values = features.reindex(columns=names).to_numpy()
        # A line would extrapolate without limit, and a young model has seen one season only.
        values = np.where(np.isnan(values), median, values).clip(lowest, highest)
        # An extra weather column may hold any finite number, and halves cannot overflow.
        scaled = (values / 2 - median / 2) / (highest / 2 - lowest / 2)
        shares = scaled[:, names.str.contains(CEILING_SHARES_PATTERN)]
        ceiling = features[["ceiling"]].to_numpy()
        return np.column_stack([features[["day", *ROOF_COLUMNS]], ceiling * shares, scaled])


def day_ahead_model(settings: ResearchSettings) -> DayAheadAlhm:
    """The unfitted model that the settings call "alhm". It has no settings of its own."""
    # The coefficients hold still, because a fit serves for weeks and a slope would run away.
    linear = TimeVaryingLinear(always_kept=len(ROOF_COLUMNS), reach=0.0, shrinkage=30.0)
    network = GeneticNetwork(decay=150.0, iterations=100)
    return DayAheadAlhm(AdaptiveHybrid(linear, network, online_share=0.1))


NOWCAST_FEATURES = LagFeatures()

# The linear part sees these simple forecasts of its step, and may drop only the optional ones.
KEPT_BASELINES = ("roof_persistence", "smooth_persistence")
OPTIONAL_BASELINES = ("persistence", "envelope", "physics")
# These columns are shares of the roof's clear sky, so it sees them times the envelope.
ENVELOPE_SHARES_PATTERN = r"^index_(?:lag[1-9]|std)"


class NowcastAlhm(RegressorMixin, BaseEstimator):
    """X and Y are rows of `lag_features` in time order. A row's position serves as its time.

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

    def last_decisions(self) -> list[str]:
        """By step ahead, what ALOHA decided on the last batch."""
        return [hybrid.decisions_[-1] for hybrid in self.hybrids_]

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
    baselines = X[[f"{name}_{step}" for name in (*KEPT_BASELINES, *OPTIONAL_BASELINES)]]
    envelope = X[[f"envelope_{step}"]].to_numpy()
    shares = X.filter(regex=ENVELOPE_SHARES_PATTERN).to_numpy()
    present = X.loc[:, is_about_present(X)]
    return np.column_stack([time, baselines, envelope * shares, present])


def nowcast_model(settings: ResearchSettings) -> NowcastAlhm:
    """The unfitted model. Its settings were chosen on the sites of docs/explanation/research.md."""
    # The shrinkage counts steps here, and days in the day-ahead model.
    linear = TimeVaryingLinear(always_kept=len(KEPT_BASELINES), reach=0.0, shrinkage=100.0)
    network = GeneticNetwork(decay=30.0, iterations=100)
    return NowcastAlhm(AdaptiveHybrid(linear, network, online_share=0.1))
