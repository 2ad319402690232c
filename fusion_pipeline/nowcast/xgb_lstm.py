"""XGBoost-LSTM as a nowcaster. Unlike a day ahead, the latest residuals are known."""

import numpy as np
import pandas as pd

from fusion_pipeline.models.xgb_lstm import SMALL_TREES
from fusion_pipeline.models.xgb_lstm.boosting import Trees
from fusion_pipeline.models.xgb_lstm.features import history_features
from fusion_pipeline.models.xgb_lstm.hybrid import Hybrid
from fusion_pipeline.models.xgb_lstm.lstm import SequenceRegressor
from fusion_pipeline.nowcast.lags import has_sun_ahead, is_about_present

# From the paper: the four hours of equation 15, in its steps of a quarter hour.
RESIDUAL_WINDOW_STEPS = 16


class NowcastXgbLstm(Hybrid):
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
        is_seen = is_about_present(X) | X.columns.str.endswith(f"_{step}")
        features = X.loc[:, is_seen].to_numpy(float)
        guess = X[f"roof_persistence_{step}"].to_numpy()
        # A tree cannot subtract, so it is told how far the other guesses lie from this one.
        other_guesses = X[[f"smooth_persistence_{step}", f"persistence_{step}", f"physics_{step}"]]
        differences = other_guesses.to_numpy() - guess[:, None]
        return np.column_stack([features, differences]), guess

    def _sequence(self, X: pd.DataFrame, base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_continued = _continues_row_before(X)
        # A row's own reading is what the row before it predicted, so no target is needed.
        predicted_before = np.roll(base[:, 0], 1)
        residuals = np.where(is_continued, X["power_lag0"] - predicted_before, 0)
        inputs = [
            history_features(pd.Series(residuals), self.residual_lags, [RESIDUAL_WINDOW_STEPS])
        ]
        if self.sees_forecast:
            inputs += [base, X[["power_lag0", "clear_sky_1"]]]
        runs = np.cumsum(~is_continued)
        return np.column_stack(inputs), runs


def _continues_row_before(X: pd.DataFrame) -> np.ndarray:
    """Whether a row is the step after the row before it, with no night between them.

    Training leaves out nights and gaps, and a forecast sees them: both must start a day alike.
    """
    # Rows carry no time, but consecutive ones overlap in the clear sky and in a reading.
    seen_before = X[["clear_sky_1", "power_lag0"]].shift().to_numpy()
    seen_here = X[["clear_sky", "power_lag1"]].to_numpy()
    is_next_step = (seen_here == seen_before).all(axis=1)
    had_sun_ahead = np.roll(has_sun_ahead(X), 1)
    return is_next_step & had_sun_ahead


def nowcast_model() -> NowcastXgbLstm:
    """The unfitted model, with small trees that are not tuned."""
    return NowcastXgbLstm(Trees(dict(SMALL_TREES)), SequenceRegressor())
