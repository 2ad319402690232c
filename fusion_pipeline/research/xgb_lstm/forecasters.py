"""XGBoost-LSTM as a day-ahead forecaster on the roof model, and as a nowcaster.

Only the nowcaster knows the latest residuals, and uses the paper's cleaning and features.
"""

from typing import Self

import numpy as np
import pandas as pd

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.forecast.learned_model import (
    CEILING_FLOOR_KW_PER_KWP,
    MAX_TREE_INPUT,
    LearnedRoof,
)
from fusion_pipeline.research.nowcast_inputs import (
    WEATHER_VARIABLES,
    LagFeatures,
    has_sun_ahead,
    is_about_present,
    is_lit_ahead,
    lag_features,
    targets,
)
from fusion_pipeline.research.xgb_lstm.boosting import Trees
from fusion_pipeline.research.xgb_lstm.features import (
    GapImputer,
    apply_rules,
    completed_irradiance,
    feature_groups,
    history_features,
    is_implausible,
    is_night,
)
from fusion_pipeline.research.xgb_lstm.hybrid import Hybrid, HybridForecast, PredictionIntervals
from fusion_pipeline.research.xgb_lstm.lstm import SequenceRegressor
from fusion_pipeline.util.days import DAY, HOUR
from fusion_pipeline.util.quantiles import band_levels

# The LSTM reads these columns, which every site has, whatever its weather source.
LSTM_COLUMNS = ["expected", "ceiling", "zenith", "clearness", "day_clearness", "day_variability"]


class DayAheadXgbLstm(Hybrid):
    """X is `hourly_features`, and y the hour's energy per kWp.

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
        forecast = HybridForecast(*map(np.concatenate, zip(*by_day, strict=True)))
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
        columns = self.medians_.filter(LSTM_COLUMNS).index
        sky = self._filled(self.roof_.transform(X), columns)
        return np.column_stack([base, sky]), X["day"].to_numpy()

    def _filled(self, features: pd.DataFrame, columns: pd.Index) -> np.ndarray:
        """These columns, with the training's medians in their gaps.

        Trees that never saw a gap would send one down an arbitrary branch.
        """
        values = features.reindex(columns=columns).to_numpy(float)
        filled = np.where(np.isnan(values), self.medians_[columns], values)
        return filled.clip(-MAX_TREE_INPUT, MAX_TREE_INPUT)


def day_ahead_model(settings: ResearchSettings) -> DayAheadXgbLstm:
    """The unfitted model that the settings call "xgb-lstm"."""
    trees = Trees(trials=settings.tuning_trials)
    return DayAheadXgbLstm(trees, SequenceRegressor(), PredictionIntervals(settings.interval))


# The roof's peak is this quantile of its readings, so that a spike does not set it.
PEAK_LEVEL = 0.999
# The paper leaves both limits to the site. These are shares of its peak, by judgement.
CAPACITY_SHARE = 1.25
MAX_RAMP_SHARE = 0.8
# Weather holds for so long in a gap, and is then regressed for so long.
WEATHER_HOLD = HOUR
WEATHER_MAX_GAP = DAY


class PaperFeatures(LagFeatures):
    """The lag features of the completed log, and the paper's five groups beside them."""

    def fit(self, steps: pd.DataFrame) -> Self:
        """Learns the roof's peak, and how to fill the weather and then the power."""
        steps = _by_time(steps)
        # The stated size may be too low, and a young log may have seen only dark days.
        self.peak_ = max(steps["clear_sky"].max(), steps["power"].quantile(PEAK_LEVEL))
        step = steps["period_end"].iloc[0] - steps["period_start"].iloc[0]
        weather_imputer = GapImputer(WEATHER_HOLD // step, WEATHER_MAX_GAP // step)
        self.weather_imputer_ = weather_imputer.fit(_weather(steps))
        self.power_imputer_ = GapImputer().fit(self._cleaned(steps))
        return self

    def transform(self, steps: pd.DataFrame, count: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """X and Y as `lag_features` has them. No imputed or faulty reading is a target."""
        filled = self._completed(steps)
        lags, _ = lag_features(filled, count)
        weather = filled[self.weather_imputer_.medians_.index.drop("ghi")]
        groups = feature_groups(filled, weather)
        X = pd.concat([lags, *groups.values()], axis="columns", sort=False)
        trusted_power = steps["power"].mask(self._is_faulty(steps))
        return X.set_axis(steps.index), targets(trusted_power, count)

    def _completed(self, steps: pd.DataFrame) -> pd.DataFrame:
        """The steps by the time of their end, without gaps in the power or the weather."""
        steps = _by_time(steps)
        return steps.assign(**self.power_imputer_.transform(self._cleaned(steps)))

    def _cleaned(self, steps: pd.DataFrame) -> pd.DataFrame:
        """The power after the paper's rules, beside all that its gaps are regressed on."""
        weather = self.weather_imputer_.transform(_weather(steps))
        is_dark = is_night(steps["zenith"], weather["ghi"])
        power = apply_rules(steps["power"], self._is_faulty(steps), is_dark)
        return weather.assign(power=power, clear_sky=steps["clear_sky"])

    def _is_faulty(self, steps: pd.DataFrame) -> pd.Series:
        return is_implausible(
            steps["power"], CAPACITY_SHARE * self.peak_, MAX_RAMP_SHARE * self.peak_
        )


def _by_time(steps: pd.DataFrame) -> pd.DataFrame:
    return steps.set_axis(pd.DatetimeIndex(steps["period_end"]).rename(None))


def _weather(steps: pd.DataFrame) -> pd.DataFrame:
    """The weather, whose `ghi` has no gaps."""
    ghi = completed_irradiance(steps["ghi"], steps["ghi_clear"])
    return steps[WEATHER_VARIABLES].assign(ghi=ghi)


NOWCAST_FEATURES = PaperFeatures()

# From equation 15, in the paper's steps of a quarter hour: the last residual, that of an hour ago,
# and a window of four hours. Its lag of a day would reach across the night, which is not learned.
RESIDUAL_LAGS = (1, 4)
RESIDUAL_WINDOW_STEPS = 16


class NowcastXgbLstm(Hybrid):
    """X and Y are rows of `PaperFeatures` in time order. Each step ahead has its own trees.

    The trees correct persistence. The LSTM reads their residuals one step ahead, and also their
    forecast and the clear sky, which errors grow with.
    """

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        """By row and step ahead, the power in kW per kWp."""
        return self.forecast(X).hybrid

    def predict_band(self, X: pd.DataFrame, confidence: float) -> np.ndarray:
        """By end of the band, row and step ahead, in kW per kWp."""
        quantiles = self.quantiles(self.forecast(X), band_levels(confidence))
        return np.moveaxis(quantiles, -1, 0)

    def _is_lit(self, X: pd.DataFrame) -> np.ndarray:
        return is_lit_ahead(X)

    def _tree_inputs(self, X: pd.DataFrame, output: int) -> tuple[np.ndarray, np.ndarray]:
        step = output + 1
        is_seen = is_about_present(X) | X.columns.str.endswith(f"_{step}")
        features = X.loc[:, is_seen].to_numpy(float)
        baseline = X[f"roof_persistence_{step}"].to_numpy()
        # A tree cannot subtract, so it is told how far the other baselines lie from this one.
        others = X[[f"smooth_persistence_{step}", f"persistence_{step}", f"physics_{step}"]]
        differences = others.to_numpy() - baseline[:, None]
        return np.column_stack([features, differences]), baseline

    def _sequence(self, X: pd.DataFrame, base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_continued = _continues_row_before(X)
        # A row's own reading is what the row before it predicted, so no target is needed.
        predicted_before = np.roll(base[:, 0], 1)
        residuals = np.where(is_continued, X["power_lag0"] - predicted_before, 0)
        history = history_features(pd.Series(residuals), RESIDUAL_LAGS, [RESIDUAL_WINDOW_STEPS])
        runs = np.cumsum(~is_continued)
        return np.column_stack([history, base, X[["power_lag0", "clear_sky_1"]]]), runs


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


def nowcast_model(settings: ResearchSettings) -> NowcastXgbLstm:
    """The unfitted model that `--model` calls "xgb-lstm"."""
    trees = Trees(trials=settings.tuning_trials)
    return NowcastXgbLstm(trees, SequenceRegressor(), PredictionIntervals(settings.interval))
