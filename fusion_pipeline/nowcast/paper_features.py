"""What XGBoost-LSTM knows in a nowcast: its paper's cleaning, imputation and features."""

from typing import Self

import pandas as pd

from fusion_pipeline.days import DAY, HOUR
from fusion_pipeline.models.xgb_lstm import cleaning
from fusion_pipeline.models.xgb_lstm.features import feature_groups
from fusion_pipeline.models.xgb_lstm.imputation import GapImputer
from fusion_pipeline.nowcast.grid import WEATHER_VARIABLES
from fusion_pipeline.nowcast.lags import LagFeatures, lag_features, targets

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
        is_dark = cleaning.is_night(steps["zenith"], weather["ghi"])
        power = cleaning.apply_rules(steps["power"], self._is_faulty(steps), is_dark)
        return weather.assign(power=power, clear_sky=steps["clear_sky"])

    def _is_faulty(self, steps: pd.DataFrame) -> pd.Series:
        return cleaning.is_implausible(
            steps["power"], CAPACITY_SHARE * self.peak_, MAX_RAMP_SHARE * self.peak_
        )


def _by_time(steps: pd.DataFrame) -> pd.DataFrame:
    return steps.set_axis(pd.DatetimeIndex(steps["period_end"]).rename(None))


def _weather(steps: pd.DataFrame) -> pd.DataFrame:
    """The weather, whose `ghi` has no gaps."""
    ghi = cleaning.completed_irradiance(steps["ghi"], steps["ghi_clear"])
    return steps[WEATHER_VARIABLES].assign(ghi=ghi)
