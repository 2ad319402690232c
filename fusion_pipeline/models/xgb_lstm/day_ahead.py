"""The hybrid for a whole day ahead."""

from typing import Self

import numpy as np
import pandas as pd

from fusion_pipeline.models.ensemble import CEILING_FLOOR
from fusion_pipeline.models.roof import LearnedRoof
from fusion_pipeline.models.xgb_lstm.hybrid import Hybrid

# Every site has these, whatever its weather source.
SEQUENCE_COLUMNS = ["expected", "ceiling", "zenith", "clearness", "day_clearness", "day_unrest"]


class DayAheadHybrid(Hybrid):
    """X is `features.hourly_features`, and y the hour's energy per kWp.

    No residual of a day is known the evening before. So the LSTM reads the trees' forecast and the
    sky, hour by hour through that day, and predicts the residuals from those.
    """

    def fit(self, X: pd.DataFrame, y: pd.Series | np.ndarray) -> Self:
        self.roof_ = LearnedRoof().fit(X, y)
        self.medians_ = self.roof_.transform(X).dropna(axis="columns", how="all").median()
        return super().fit(X, y)

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        return super().predict(X)[:, 0]

    def _tree_inputs(self, X: pd.DataFrame, output: int) -> tuple[np.ndarray, np.ndarray]:
        features = self.roof_.transform(X)
        expected, ceiling = features["expected"].to_numpy(), features["ceiling"].to_numpy()
        inputs = self._filled(features, self.medians_.index)
        return np.column_stack([inputs, expected / (ceiling + CEILING_FLOOR)]), expected

    def _sequence(self, X: pd.DataFrame, base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sky = self._filled(self.roof_.transform(X), self.medians_.filter(SEQUENCE_COLUMNS).index)
        return np.column_stack([base, sky]), X["day"].to_numpy()

    def _filled(self, features: pd.DataFrame, columns: pd.Index) -> np.ndarray:
        """Trees that never saw a gap would send one down an arbitrary branch."""
        values = features.reindex(columns=columns).to_numpy(float)
        # An extra weather column may hold anything that is finite.
        return np.where(np.isnan(values), self.medians_[columns], values).clip(-1e30, 1e30)
