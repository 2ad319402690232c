"""A site's log on an even grid of steps, and the nowcast's features and targets at each step.

The settings were chosen with the nowcast's two sites of docs/explanation/research.md in view.
"""

from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from fusion_pipeline.config import Site
from fusion_pipeline.forecast.learned_model import clear_sky_index
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import simulate, with_sun
from fusion_pipeline.solar.variables import variable_of
from fusion_pipeline.util.arrays import quantile
from fusion_pipeline.util.days import DAY, HOUR
from fusion_pipeline.util.hours import duration_h

# An uneven log is read at the nearest of these.
RESOLUTIONS_MINUTES = np.array([1, 2, 3, 5, 10, 15, 20, 30, 60])
# Only so many of the newest intervals set the resolution, since a logger's may have changed.
RESOLUTION_ROWS = 200
WEATHER_VARIABLES = ["temp_air", "relative_humidity", "wind_speed", "cloud_cover", "pressure"]


def resolution(log: pd.DataFrame) -> pd.Timedelta:
    """The length of a step: the usual one that is nearest, by ratio, to the newest intervals."""
    newest = log.nlargest(RESOLUTION_ROWS, "period_end")
    median_minutes = 60 * np.median(duration_h(newest))
    distances = np.abs(np.log(RESOLUTIONS_MINUTES / median_minutes))
    return pd.Timedelta(minutes=RESOLUTIONS_MINUTES[distances.argmin()])


def step_grid(
    site: Site, first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta
) -> pd.DataFrame:
    """A row for each whole step after `first`, with the sun and the `solar_hour` of its middle.

    The last step ends at `last`.
    """
    ends = pd.date_range(end=last, periods=(last - first) // step, freq=step, unit="us")
    starts = ends - step
    local_dates = starts.tz_convert(site.timezone).tz_localize(None).normalize()
    steps = pd.DataFrame({"date": local_dates, "period_start": starts, "period_end": ends})
    middles = ends - step / 2
    utc_hour = (middles - ends.normalize()) / HOUR
    # The sun moves 15 degrees in an hour.
    solar_hour = (utc_hour + site.longitude / 15) % 24
    return with_sun(site, steps).assign(solar_hour=solar_hour)


def with_output(
    site: Site, steps: pd.DataFrame, measured_kwh: np.ndarray, weather: pd.DataFrame
) -> pd.DataFrame:
    """The steps with `power`, `clear_sky` and `physics` in kW per kWp, for `lag_features`.

    `power` is NaN where `measured_kwh` is, and 0 at night. The steps also get `ghi` and the
    WEATHER_VARIABLES, which are NaN where the forecast has none.
    """
    kwh_to_kw_per_kwp = 1 / duration_h(steps) / site.kwp
    power = measured_kwh * kwh_to_kw_per_kwp
    sky = components(steps, weather)
    physics_kw = simulate(site, steps, sky)["power_kw"]
    return steps.assign(
        power=np.where(steps["ghi_clear"] == 0, 0, power),
        clear_sky=steps["clear_sky_kwh"] * kwh_to_kw_per_kwp,
        physics=physics_kw / site.kwp,
        ghi=sky["ghi"],
        **{name: variable_of(weather, name) for name in WEATHER_VARIABLES},
    )


# The columns about a step ahead end in one digit, so this cannot exceed 9.
MAX_STEPS = 6
# How many of the latest readings a model sees one by one.
LAGS = 4
# The windows over which it sees the mean and the spread of the clear-sky index.
SHORT_WINDOW_STEPS = 4
LONG_WINDOW_STEPS = 12
# The envelope is this quantile of the output at the same time of day, over so many days.
ENVELOPE_LEVEL = 0.85
ENVELOPE_DAYS = 14


class LagFeatures(BaseEstimator):
    """Makes a model's rows from the steps of `with_output`. These need nothing learned."""

    def fit(self, steps: pd.DataFrame) -> Self:
        return self

    def transform(self, steps: pd.DataFrame, count: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """X and Y, for `count` steps ahead."""
        return lag_features(steps, count)


def _envelope(steps: pd.DataFrame) -> pd.Series:
    """The roof's clear-sky envelope in kW per kWp: its output at this time on recent bright days.

    Where those days have no reading, it is the modelled clear sky.
    """
    step = (steps["period_end"] - steps["period_start"]).iloc[0]
    steps_per_day = round(DAY / step)
    earlier_days = np.column_stack(
        [steps["power"].shift(days * steps_per_day) for days in range(1, ENVELOPE_DAYS + 1)]
    )
    bright = pd.Series(quantile(earlier_days, ENVELOPE_LEVEL), steps.index)
    return bright.fillna(steps["clear_sky"])


def lag_features(steps: pd.DataFrame, count: int = MAX_STEPS) -> tuple[pd.DataFrame, pd.DataFrame]:
    """X and Y, with a row for the end of each step. X has no NaN.

    `steps` are consecutive periods with `zenith` and `solar_hour`, and in kW per kWp: `power`
    (NaN if not measured), `clear_sky`, and `physics` from the forecast (NaN without one).
    Columns that end in `_1` to `_6` are about that step ahead; Y has its measured power, or NaN.
    """
    clear_sky = steps["clear_sky"]
    roof_envelope = _envelope(steps)
    sky_index = clear_sky_index(steps["power"], clear_sky)
    roof_index = clear_sky_index(steps["power"], roof_envelope)
    power = steps["power"].fillna(sky_index * clear_sky)
    physics = steps["physics"].fillna(clear_sky)
    features = {
        "solar_hour": steps["solar_hour"],
        "zenith": steps["zenith"],
        "clear_sky": clear_sky,
        "physics_error": power - physics,
        **{f"power_lag{lag}": power.shift(lag, fill_value=0) for lag in range(LAGS)},
        **{f"index_lag{lag}": roof_index.shift(lag, fill_value=1) for lag in range(LAGS)},
    }
    for size in (SHORT_WINDOW_STEPS, LONG_WINDOW_STEPS):
        recent = roof_index.rolling(size, min_periods=1)
        features[f"index_mean{size}"] = recent.mean()
        features[f"index_std{size}"] = recent.std(ddof=0)
    smooth_index = features[f"index_mean{LONG_WINDOW_STEPS}"]

    for step in range(1, count + 1):
        clear_sky_ahead = clear_sky.shift(-step, fill_value=0)
        envelope_ahead = roof_envelope.shift(-step, fill_value=0)
        features[f"clear_sky_{step}"] = clear_sky_ahead
        features[f"envelope_{step}"] = envelope_ahead
        features[f"physics_{step}"] = physics.shift(-step, fill_value=0)
        # Each kind of persistence assumes that its clear-sky index stays as it is.
        features[f"persistence_{step}"] = sky_index * clear_sky_ahead
        features[f"roof_persistence_{step}"] = roof_index * envelope_ahead
        features[f"smooth_persistence_{step}"] = smooth_index * envelope_ahead
    return pd.DataFrame(features), targets(steps["power"], count)


def targets(power: pd.Series, count: int) -> pd.DataFrame:
    """By row, the power in each of the next `count` steps."""
    return pd.DataFrame({step: power.shift(-step) for step in range(1, count + 1)})


def ahead(X: pd.DataFrame, name: str) -> np.ndarray:
    """By row and step ahead, the columns `<name>_1`, `<name>_2` and so on."""
    columns = [f"{name}_{step}" for step in range(1, MAX_STEPS + 1)]
    return np.column_stack([X[column] for column in columns if column in X])


def is_about_present(X: pd.DataFrame) -> np.ndarray:
    """By column: whether it is about the present and the past, and not about a step ahead."""
    return ~X.columns.str.contains(r"_\d$")


def is_lit_ahead(X: pd.DataFrame) -> np.ndarray:
    """By row and step ahead: whether the sun is up."""
    return ahead(X, "clear_sky") > 0


def has_sun_ahead(X: pd.DataFrame) -> np.ndarray:
    """By row: whether the sun is up in at least one of the steps ahead."""
    return ahead(X, "clear_sky").max(axis=1) > 0


def is_learnable(X: pd.DataFrame, Y: pd.DataFrame) -> pd.Series:
    """By row: whether there is sun to come, and a measurement of every step ahead."""
    return Y.notna().all(axis="columns") & has_sun_ahead(X)


def hourly_batches(
    past: pd.DataFrame, X: pd.DataFrame, Y: pd.DataFrame, since: pd.Timestamp
) -> list[tuple[pd.DataFrame, pd.DataFrame]]:
    """For online learning: X and Y of each hour after `since` whose targets have all been measured.

    The clock makes the batches, so they do not depend on how often a nowcast is asked for. `past`
    are the steps that X and Y have a row for.
    """
    hour = past["period_start"].dt.floor("h")
    # The newest rows still wait for a target, and the other rows of their hour wait with them.
    first_waiting_hour = hour[-len(Y.columns) :].min()
    is_ready = is_learnable(X, Y) & (past["period_end"] > since) & (hour < first_waiting_hour)
    return [(rows, Y.loc[rows.index]) for _, rows in X[is_ready].groupby(hour[is_ready])]
