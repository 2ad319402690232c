"""ALHM as a day-ahead forecaster, on top of the learned roof."""

from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone

from fusion_pipeline.models.alhm.coefficients import Coefficient, coefficients
from fusion_pipeline.models.alhm.hybrid import AdaptiveHybrid
from fusion_pipeline.models.roof import LearnedRoof

ROOF_COLUMNS = ["expected", "ceiling"]
# Weather takes a share of what the roof could give, so these columns enter times the ceiling.
CEILING_SHARES_PATTERN = r"^(?:near|day)_clearness$|^near_mean_"


class DayAheadHybrid(RegressorMixin, BaseEstimator):
    """X is `features.hourly_features`, and y the hour's energy per kWp.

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
        return coefficients(self.hybrid_.linear_, ["intercept", *ROOF_COLUMNS, *shares])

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
