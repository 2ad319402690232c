"""The paper's features, its cleaning rules (equations 1 to 4) and its imputation of gaps.

Series are consecutive steps of equal length. A row is the end of a step, and its target is the
next step. A gap is filled from its own step and earlier ones only.
"""

import warnings
from collections.abc import Iterable
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from fusion_pipeline.forecast.learned_model import clear_sky_index
from fusion_pipeline.util.arrays import last_known
from fusion_pipeline.util.days import DAY, HOUR

CYCLE_LENGTHS = {"hour": 24, "day_of_year": 365.25}
# Production enters as a lag, a mean and a spread over each of these.
HISTORY_SPANS = (HOUR, 4 * HOUR, DAY, 2 * DAY, 7 * DAY)
# The constants of the Magnus formula for the vapour pressure of saturated air.
MAGNUS_HPA = 6.112
MAGNUS_SLOPE = 17.62
MAGNUS_C = 243.12


def _calendar_features(times: pd.DatetimeIndex) -> pd.DataFrame:
    """By time: the `hour` with its fraction, the `day_of_year` and the `month`."""
    hour = times.hour + times.minute / 60
    return pd.DataFrame(
        {"hour": hour, "day_of_year": times.day_of_year, "month": times.month}, index=times
    )


def _cyclical_features(calendar: pd.DataFrame) -> pd.DataFrame:
    """Sine and cosine of the day and the year (equations 24 and 25), which have no edges."""
    waves = {}
    for name, length in CYCLE_LENGTHS.items():
        angle = 2 * np.pi * calendar[name] / length
        waves[f"{name}_sin"] = np.sin(angle)
        waves[f"{name}_cos"] = np.cos(angle)
    return pd.DataFrame(waves)


def history_features(
    values: pd.Series, lags: Iterable[int], windows: Iterable[int]
) -> pd.DataFrame:
    """Earlier values, and their rolling means and spreads (equations 15, 26 and 27).

    Lags count steps before the target, so lag 1 is the row's own value. The windows end there too.
    As printed, they would hold the target.
    """
    features = {f"before{lag}": values.shift(lag - 1, fill_value=0) for lag in lags}
    for size in windows:
        recent = values.rolling(size, min_periods=1)
        features[f"mean{size}"] = recent.mean()
        features[f"std{size}"] = recent.std(ddof=0)
    return pd.DataFrame(features)


def _solar_features(steps: pd.DataFrame) -> pd.DataFrame:
    """The irradiance so far, and the sun of the next step, which is known in advance."""
    ghi_kw_m2 = steps["ghi"] / 1000
    clear_kw_m2 = steps["ghi_clear"] / 1000
    coming = steps[["zenith", "azimuth", "ghi_clear"]].shift(-1).ffill().add_prefix("next_")
    return coming.assign(
        normalized_ghi=ghi_kw_m2, ghi_index=clear_sky_index(ghi_kw_m2, clear_kw_m2)
    )


def weather_features(weather: pd.DataFrame) -> pd.DataFrame:
    """The weather, with what its columns allow of vapour pressure in hPa and differences in K."""
    if "temp_air" not in weather:
        return weather
    air_c = weather["temp_air"]
    derived = {"temp_change": air_c.diff().fillna(0)}
    if "relative_humidity" in weather:
        saturated_share = weather["relative_humidity"].clip(1, 100) / 100
        # This is the logarithm of the vapour pressure, in units of MAGNUS_HPA.
        exponent = np.log(saturated_share) + MAGNUS_SLOPE * air_c / (MAGNUS_C + air_c)
        dew_point_c = MAGNUS_C * exponent / (MAGNUS_SLOPE - exponent)
        derived["vapour_pressure_hpa"] = MAGNUS_HPA * np.exp(exponent)
        derived["air_minus_dew_point"] = air_c - dew_point_c
    return weather.assign(**derived)


def feature_groups(steps: pd.DataFrame, weather: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The five groups of features in the paper's ablation, by name.

    Both frames are without gaps, and indexed by the ends of consecutive steps. `steps` has
    `period_start`, `power`, `ghi`, `ghi_clear`, `zenith` and `azimuth`.
    """
    step = steps.index[0] - steps["period_start"].iloc[0]
    span_steps = [max(round(span / step), 1) for span in HISTORY_SPANS]
    calendar = _calendar_features(steps.index)
    return {
        "time": calendar,
        "cyclical": _cyclical_features(calendar),
        "solar": _solar_features(steps),
        "weather": weather_features(weather),
        "lag": history_features(steps["power"], lags=[1, 2, *span_steps], windows=span_steps),
    }


# The paper suggests 5 to 10 W/m², as a guard against noisy readings near zero.
DARK_W_M2 = 5.0


def is_night(zenith: pd.Series, ghi: pd.Series) -> pd.Series:
    """Whether it is night (equation 1), from degrees and W/m². Without `ghi`, the sun decides."""
    return (zenith >= 90) | (ghi < DARK_W_M2)


def is_implausible(power: pd.Series, capacity: float, max_ramp: float) -> pd.Series:
    """Whether a reading is negative, above capacity, or over `max_ramp` above the step before.

    A fall is never a spike: a cloud can cause it, and so does the end of a spike.
    """
    is_in_range = power.between(0, capacity)
    is_out_of_range = power.notna() & ~is_in_range
    is_spike = power.where(is_in_range).diff() > max_ramp
    return is_out_of_range | is_spike


def apply_rules(power: pd.Series, is_faulty: pd.Series, is_dark: pd.Series) -> pd.Series:
    """The power with 0 in the gaps where the site is known not to produce (equation 2).

    Other gaps are left to an imputer. A faulty reading counts as a gap, since it says nothing about
    whether the site produced.
    """
    power = power.mask(is_faulty)
    return power.mask(power.isna() & is_dark, 0.0)


def completed_irradiance(ghi: pd.Series, ghi_clear: pd.Series) -> pd.Series:
    """W/m² in every step. A gap keeps the last clear-sky index (equations 3 and 4)."""
    index = clear_sky_index(ghi / 1000, ghi_clear / 1000)
    return ghi.fillna(index * ghi_clear)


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
    waves = _cyclical_features(_calendar_features(X.index))
    return X.join(waves.filter(like="hour"))
