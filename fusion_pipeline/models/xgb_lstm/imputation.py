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

# scikit-learn wants each column's lower limit below its upper one, even if the column is constant.
_LIMIT_SLACK = 1e-9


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
        """Notes the medians, and fits the regression of each column on the others."""
        X = X.dropna(axis="columns", how="all")
        self.medians_ = X.median()
        self.hour_medians_ = X.groupby(X.index.hour).median()
        self.month_hour_medians_ = X.groupby(_month_hour(X)).median()
        with_time = _with_time(X)
        self.iterative_ = IterativeImputer(
            min_value=with_time.min().to_numpy() - _LIMIT_SLACK,
            max_value=with_time.max().to_numpy() + _LIMIT_SLACK,
            random_state=0,
        )
        with warnings.catch_warnings():
            # Columns that are always missing together settle slowly, and ten rounds are enough.
            warnings.simplefilter("ignore", ConvergenceWarning)
            self.iterative_.fit(with_time)
        return self

    def transform(self, X: pd.DataFrame) -> pd.DataFrame:
        """The columns that `fit` kept, without gaps."""
        X = X.reindex(columns=self.medians_.index).astype(float)
        gap_steps = X.apply(_steps_since_reading)
        held = X.fillna(X.ffill().where(gap_steps <= self.hold_steps))

        estimates = self.iterative_.transform(_with_time(held))[:, : X.shape[1]]
        has_any_reading = X.notna().to_numpy().any(axis=1, keepdims=True)
        is_reliable = (gap_steps <= self.max_gap_steps) & has_any_reading
        regressed = pd.DataFrame(estimates, X.index, X.columns).where(is_reliable)

        by_month_and_hour = self.month_hour_medians_.reindex(_month_hour(X)).set_axis(X.index)
        by_hour = self.hour_medians_.reindex(X.index.hour).set_axis(X.index)
        filled = held
        for stand_in in (regressed, by_month_and_hour, by_hour, self.medians_):
            filled = filled.fillna(stand_in)
        return filled


def _steps_since_reading(column: pd.Series) -> np.ndarray:
    return np.arange(len(column)) - last_known(column.to_numpy())


def _month_hour(X: pd.DataFrame) -> pd.Index:
    """One number for each pair of month and hour."""
    return 24 * X.index.month + X.index.hour


def _with_time(X: pd.DataFrame) -> pd.DataFrame:
    """X with the sine and cosine of the hour.

    The day of the year is left out: a line through a few months of it runs wild in the others.
    """
    waves = cyclical_features(calendar_features(X.index))
    return X.join(waves.filter(like="hour"))
