"""A site's log on an even grid, at its own resolution."""

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import HOUR, day_numbers
from fusion_pipeline.hours import duration_h
from fusion_pipeline.quality import intervals, rules, totals
from fusion_pipeline.solar.clear_sky import with_sun
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.solar.pv import simulate

# Uneven logs are read at the nearest of these, in minutes.
RESOLUTIONS = np.array([1, 2, 3, 5, 10, 15, 20, 30, 60])


def resolution(log: pd.DataFrame) -> pd.Timedelta:
    """Of the newest intervals."""
    minutes = 60 * np.median(duration_h(log.nlargest(200, "period_end")))
    return pd.Timedelta(minutes=RESOLUTIONS[np.abs(np.log(RESOLUTIONS / minutes)).argmin()])


def step_grid(
    site: Site, first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta
) -> pd.DataFrame:
    """Steps with the sun, the last of which ends at `last`."""
    ends = pd.date_range(end=last, periods=(last - first) // step, freq=step, unit="us")
    local = (ends - step).tz_convert(site.timezone).tz_localize(None)
    steps = pd.DataFrame(
        {"date": local.normalize(), "period_start": ends - step, "period_end": ends}
    )
    utc_hour = (ends - step / 2 - ends.normalize()) / HOUR
    return with_sun(site, steps).assign(solar_hour=(utc_hour + site.longitude / 15) % 24)


def with_output(
    site: Site, steps: pd.DataFrame, log: pd.DataFrame, weather: pd.DataFrame
) -> pd.DataFrame:
    """Adds what `lags.lag_features` needs. Faulty and excluded readings count as missing."""
    rows = intervals.Intervals.of(log, steps)
    rows = rows[~intervals.spikes(rows, site.kwp)]
    rows = rows[~intervals.stuck(rows, steps, site.max_power_kw)]
    track, _ = totals.hourly_energy(rows, steps, site.kwp, {})
    is_measured = (track.known_share > 0.9) & ~rules.is_excluded(day_numbers(steps["date"]), site)
    per_kwp = 1 / duration_h(steps) / site.kwp
    power = np.where(is_measured, track.energy_kwh * per_kwp, np.nan)
    return steps.assign(
        power=np.where(steps["ghi_clear"] == 0, 0, power),
        clear_sky=steps["clear_sky_kwh"] * per_kwp,
        physics=simulate(site, steps, components(steps, weather))["power_kw"] / site.kwp,
    )
