"""A made-up roof under sun and passing clouds, on which a test lays what happens to it."""

from functools import cache

import numpy as np

from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, make_site, run, site_toml, write_file, write_settings
from fusion_pipeline_tests.pipeline.stages.frames import Frames

DAYS = 42
# The model has begun by then.
EVENT = 28
TABLES = ("forecasts", "forecast_uncertainty", "roof_levels", "ai_forecasts", "daily_production")


@cache
def _hours():
    return solar_hours(make_site(), Days(day(0), day(DAYS - 1)))


class ChangingRoof:
    """Every third day is cloudy. Alter `kw`, `weather` and `settings`, and then run it."""

    def __init__(self):
        hours = _hours()
        random = np.random.default_rng(4)
        self.day = hours["date"].factorize()[0]
        self.hour = hours["period_start"].dt.tz_convert("Europe/Brussels").dt.hour.to_numpy()
        is_cloudy = self.day % 3 == 0
        sky = np.where(is_cloudy, 0.6, 1) * random.uniform(0.95, 1, DAYS)[self.day]
        clouds = np.where(is_cloudy, random.uniform(0.7, 1.3, len(hours)), 1)
        self.weather = hours[["period_start"]].assign(ghi=sky * hours["ghi_clear"], temp_air=8.0)
        self.kw = sky * clouds * hours["clear_sky_kwh"].to_numpy()
        self.settings = site_toml()

    def during(self, first, days=DAYS):
        return (self.day >= first) & (self.day < first + days)

    def times(self, factor, first=EVENT, days=DAYS):
        self.kw = np.where(self.during(first, days), factor * self.kw, self.kw)
        return self

    def with_site_key(self, line):
        self.settings = self.settings.replace("weather =", f"{line}\nweather =")
        return self

    def daily_kwh(self):
        return np.bincount(self.day, self.kw)

    def write(self, path):
        home = write_settings(path, DAYS, self.settings)
        write_file(home, "weather", self.weather)
        write_file(home, "production", self.weather[["period_start"]].assign(power_kw=self.kw))
        return home

    def compute(self, path, last=DAYS - 1):
        """Its rows through that day number, with all flags in `flags`. The hours are in `hours`."""
        frames = Frames(self.write(path), day(last))
        self.hours = frames["hourly_forecasts"]
        return _with_all_flags(frames.joined(*TABLES))

    def run(self, path):
        """The same rows from a real run, which is left in `home` and `database`."""
        self.home = self.write(path)
        self.database = Database(None)
        assert not run(self.home, database=self.database).failures
        joined = " JOIN ".join([TABLES[0], *(f"{x} USING (site, date)" for x in TABLES[1:])])
        with self.database.reading() as session:
            return _with_all_flags(session.execute(f"FROM {joined} ORDER BY date").df())


def _with_all_flags(rows):
    return rows.assign(flags=rows["flags"] + " " + rows["band_flags"])
