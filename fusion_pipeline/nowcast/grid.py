"""A site's log on an even grid, at its own resolution."""

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import HOUR
from fusion_pipeline.hours import duration_h
from fusion_pipeline.quality.steps import measured_steps
from fusion_pipeline.solar.clear_sky import with_sun
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import simulate
from fusion_pipeline.solar.variables import variable_of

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
    site: Site, steps: pd.DataFrame, log: pd.DataFrame, weather: pd.DataFrame
) -> pd.DataFrame:
    """The steps with `power`, `clear_sky` and `physics` in kW per kWp, for `lags.lag_features`.

    Faulty and excluded readings count as missing, and `power` is 0 at night. The steps also get
    `ghi` and the WEATHER_VARIABLES, which are NaN where the forecast has none.
    """
    measured_kwh = measured_steps(log, steps, site, earlier_inverters={}).energy_kwh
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
