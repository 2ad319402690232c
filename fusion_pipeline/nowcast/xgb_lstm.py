"""The hybrid for the next steps, where the latest residuals are known."""

import numpy as np
import pandas as pd

from fusion_pipeline.models.xgb_lstm import SMALL_TREES
from fusion_pipeline.models.xgb_lstm.boosting import Trees
from fusion_pipeline.models.xgb_lstm.features import history_features
from fusion_pipeline.models.xgb_lstm.hybrid import Hybrid
from fusion_pipeline.models.xgb_lstm.lstm import SequenceRegressor
from fusion_pipeline.nowcast.lags import ahead

# In steps: the four hours of equation 15, in the paper's quarter hours.
RESIDUAL_WINDOW = 16


class NowcastHybrid(Hybrid):
    """X and Y are rows of `lags.lag_features` in time order. Each step ahead has its own trees.

    The trees correct persistence. Given `columns` of X, they see only those and start from nothing,
    as in the paper. The LSTM reads the residuals one step ahead at `residual_lags`, and with
    `sees_forecast` the trees' forecast and the clear sky too, which errors grow with.
    """

    def __init__(
        self,
        trees: Trees,
        lstm: SequenceRegressor,
        folds: int = 3,
        columns: list[str] | None = None,
        residual_lags: tuple[int, ...] = (1, 4),
        sees_forecast: bool = True,
    ) -> None:
        super().__init__(trees, lstm, folds)
        self.columns = columns
        self.residual_lags = residual_lags
        self.sees_forecast = sees_forecast

    def _tree_inputs(self, X: pd.DataFrame, output: int) -> tuple[np.ndarray, np.ndarray]:
        if self.columns is not None:
            return X[self.columns].to_numpy(float), np.zeros(len(X))
        step = output + 1
        own = X.loc[:, ~X.columns.str.contains(rf"_(?!{step}$)\d$")].to_numpy(float)
        guess = X[f"roof_persistence_{step}"].to_numpy()
        # A tree cannot subtract, so it is told how far the other guesses lie from this one.
        others = X[[f"{x}_{step}" for x in ("smooth_persistence", "persistence", "physics")]]
        return np.column_stack([own, others.to_numpy() - guess[:, None]]), guess

    def _sequence(self, X: pd.DataFrame, base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A row's own reading is what the row before it predicted, so no target is needed.
        follows = _follows(X)
        residuals = np.where(follows, X["power_lag0"] - np.roll(base[:, 0], 1), 0)
        inputs = history_features(pd.Series(residuals), self.residual_lags, [RESIDUAL_WINDOW])
        context = [base, X[["power_lag0", "clear_sky_1"]]] if self.sees_forecast else []
        return np.column_stack([inputs, *context]), np.cumsum(~follows)


def _follows(X: pd.DataFrame) -> np.ndarray:
    """Whether a row is the step after the row before it, with no night between them.

    Training leaves out nights and gaps, and a forecast sees them: both must start a day alike.
    """
    before = X[["clear_sky_1", "power_lag0"]].shift().to_numpy()
    is_next = (X[["clear_sky", "power_lag1"]].to_numpy() == before).all(axis=1)
    return is_next & np.roll(ahead(X, "clear_sky").max(axis=1) > 0, 1)


def nowcast_model() -> NowcastHybrid:
    return NowcastHybrid(Trees(dict(SMALL_TREES)), SequenceRegressor())
