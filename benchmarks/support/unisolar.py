"""UNISOLAR site 25 in 2021 (Wimalaratne et al. 2022, La Trobe University), from a folder.

It holds Solar_Generation_sub.csv.gz, Weather_data_sub.csv.gz and Solar_Irradiance.csv.gz.
"""

from pathlib import Path

import pandas as pd

from fusion_pipeline.config import Array, Site
from fusion_pipeline.quality.latest_readings import measured_steps
from fusion_pipeline.research.nowcast_inputs import step_grid, with_output

STEP = pd.Timedelta("15min")
# The orientation is not published. These are flat roofs with panels on low racks.
SITE = Site(
    latitude=-37.718,
    longitude=145.051,
    timezone="Australia/Melbourne",
    weather="files",
    arrays=(Array(kwp=384.12, tilt=10, azimuth=0),),
)
WEATHER = {
    "AirTemperature": "temp_air",
    "ApparentTemperature": "temp_apparent",
    "DewPointTemperature": "temp_dew",
    "RelativeHumidity": "relative_humidity",
    "WindSpeed": "wind_speed_kmh",
    "WindDirection": "wind_direction",
}


def read_steps(folder: Path) -> pd.DataFrame:
    """Quarter hours as `grid.with_output` gives them. There is no weather forecast."""
    energy_kwh = _by_period_end(folder / "Solar_Generation_sub.csv.gz")["SolarGeneration"].dropna()
    log = pd.DataFrame({"period_start": energy_kwh.index - STEP, "period_end": energy_kwh.index})
    log = log.assign(
        energy_kwh=energy_kwh.to_numpy(), file="", naming="", inverter="", is_counted=False
    )
    steps = step_grid(SITE, log["period_start"].min(), log["period_end"].max(), STEP)
    measured_kwh = measured_steps(log, steps, SITE, earlier_inverters={}).energy_kwh
    return with_output(SITE, steps, measured_kwh, pd.DataFrame(index=steps.index))


def read_observed_steps(folder: Path) -> pd.DataFrame:
    """The same, with the weather that was observed in each.

    `ghi` and `cloud_opacity` are the means of the whole hour that a step lies in: as lags, they are
    known only once that hour is over.
    """
    steps = read_steps(folder)
    air = _by_period_end(folder / "Weather_data_sub.csv.gz")[list(WEATHER)].rename(columns=WEATHER)
    sky = pd.read_csv(folder / "Solar_Irradiance.csv.gz").query("Campus == 'Bundoora'")
    sky = sky.set_axis(pd.to_datetime(sky["Timestamp_UTC"], utc=True))[["Ghi", "CloudOpacity"]]
    sky = sky[~sky.index.duplicated()].set_axis(["ghi", "cloud_opacity"], axis="columns")
    observed = (air.reindex(steps["period_end"]), sky.reindex(steps["period_start"].dt.floor("h")))
    columns = pd.concat([rows.set_axis(steps.index) for rows in observed], axis="columns")
    return steps.assign(**columns)


def _by_period_end(path: Path) -> pd.DataFrame:
    rows = pd.read_csv(path, index_col="Timestamp", parse_dates=True)
    rows = rows.tz_localize(SITE.timezone, ambiguous="NaT", nonexistent="NaT").tz_convert("UTC")
    return rows[rows.index.notna() & ~rows.index.duplicated()]
