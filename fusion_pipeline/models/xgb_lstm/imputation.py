"""Fills gaps in production and weather, each from its own step and earlier ones only."""

import warnings
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from fusion_pipeline.arrays import last_known
from fusion_pipeline.models.xgb_lstm.features import calendar_features, cyclical_features


class GapImputer(TransformerMixin, BaseEstimator):
    """X has consecutive steps on a DatetimeIndex. Columns that `fit` sees empty are dropped.

    A gap keeps the last reading for `hold_steps`. Up to `max_gap_steps` it is then regressed on
    the step's other columns and the time. Beyond that, or in a step without any reading, it takes
    the median of its month and hour.
    """

    def __init__(self, hold_steps: int = 0, max_gap_steps: float = np.inf) -> None:
        self.hold_steps = hold_steps
        self.max_gap_steps = max_gap_steps

    def fit(self, X: pd.DataFrame, y: None = None) -> Self:
        X = X.dropna(axis="columns", how="all")
        self.medians_ = X.median()
        self.hour_medians_ = X.groupby(X.index.hour).median()
        self.month_hour_medians_ = X.groupby(_month_hour(X)).median()
        self.iterative_ = IterativeImputer(
            min_value=_with_time(X).min().to_numpy() - 1e-9,
            max_value=_with_time(X).max().to_numpy() + 1e-9,
            random_state=0,
        )
        with warnings.catch_warnings():
            # Columns that are always missing together settle slowly, and ten rounds are enough.
            warnings.simplefilter("ignore", ConvergenceWarning)
            self.iterative_.fit(_with_time(X))
        return self

    def transform(self, X: pd.DataFrame) -> pd.DataFrame:
        X = X.reindex(columns=self.medians_.index).astype(float)
        gap_steps = X.apply(lambda column: np.arange(len(X)) - last_known(column.to_numpy()))
        held = X.fillna(X.ffill().where(gap_steps <= self.hold_steps))
        estimates = self.iterative_.transform(_with_time(held))[:, : X.shape[1]]
        is_reliable = (gap_steps <= self.max_gap_steps) & X.notna().to_numpy().any(1, keepdims=True)
        return (
            held.fillna(pd.DataFrame(estimates, X.index, X.columns).where(is_reliable))
            .fillna(self.month_hour_medians_.reindex(_month_hour(X)).set_axis(X.index))
            .fillna(self.hour_medians_.reindex(X.index.hour).set_axis(X.index))
            .fillna(self.medians_)
        )


def _month_hour(X: pd.DataFrame) -> pd.Index:
    return 24 * X.index.month + X.index.hour


def _with_time(X: pd.DataFrame) -> pd.DataFrame:
    # Not the day of the year: a line through a few months of it runs wild in the others.
    return X.join(cyclical_features(calendar_features(X.index)).filter(like="hour"))
