"""The hybrid for a whole day ahead."""

from typing import Self

import numpy as np
import pandas as pd

from fusion_pipeline.models.features import MAX_TREE_INPUT
from fusion_pipeline.models.roof import CEILING_FLOOR_KW_PER_KWP, LearnedRoof
from fusion_pipeline.models.xgb_lstm.hybrid import Forecast, Hybrid

# The LSTM reads these columns, which every site has, whatever its weather source.
SEQUENCE_COLUMNS = ["expected", "ceiling", "zenith", "clearness", "day_clearness", "day_unrest"]


class DayAheadHybrid(Hybrid):
    """X is `features.hourly_features`, and y the hour's energy per kWp.

    No residual of a day is known the evening before. So the LSTM reads the trees' forecast and the
    sky, hour by hour through that day, and predicts the residuals from those.
    """

    def fit(self, X: pd.DataFrame, y: pd.Series | np.ndarray) -> Self:
        """Fits the roof, and then the hybrid to what the roof misses."""
        self.roof_ = LearnedRoof().fit(X, y)
        self.medians_ = self.roof_.transform(X).dropna(axis="columns", how="all").median()
        return super().fit(X, y)

    def predict_with_quantiles(
        self, X: pd.DataFrame, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each hour's energy in kWh per kWp, and its quantiles with a column for each level."""
        # Day by day, so that no last digit depends on the days around.
        by_day = [self.forecast(rows) for _, rows in X.groupby("day")]
        forecast = Forecast(*map(np.concatenate, zip(*by_day, strict=True)))
        return forecast.hybrid[:, 0], self.quantiles(forecast, levels)[:, 0]

    def _is_lit(self, X: pd.DataFrame) -> np.ndarray:
        return X[["clear_sky"]].to_numpy() > 0

    def _tree_inputs(self, X: pd.DataFrame, output: int) -> tuple[np.ndarray, np.ndarray]:
        features = self.roof_.transform(X)
        expected = features["expected"].to_numpy()
        expected_share = expected / (features["ceiling"].to_numpy() + CEILING_FLOOR_KW_PER_KWP)
        values = self._filled(features, self.medians_.index)
        return np.column_stack([values, expected_share]), expected

    def _sequence(self, X: pd.DataFrame, base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        columns = self.medians_.filter(SEQUENCE_COLUMNS).index
        sky = self._filled(self.roof_.transform(X), columns)
        return np.column_stack([base, sky]), X["day"].to_numpy()

    def _filled(self, features: pd.DataFrame, columns: pd.Index) -> np.ndarray:
        """These columns, with the training's medians in their gaps.

        Trees that never saw a gap would send one down an arbitrary branch.
        """
        values = features.reindex(columns=columns).to_numpy(float)
        filled = np.where(np.isnan(values), self.medians_[columns], values)
        return filled.clip(-MAX_TREE_INPUT, MAX_TREE_INPUT)
