"""A made-up roof under sun and passing clouds, on which a test lays what happens to it."""

from functools import cache

import numpy as np

from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, make_site, run, site_toml, write_file, write_settings

DAYS = 42
# The model has begun by then.
EVENT = 28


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

    def run(self, path):
        """Its rows by day number, with all flags in `flags`. The hours' are left in `hours`."""
        self.home = self.write(path)
        self.database = Database(None)
        assert not run(self.home, database=self.database).failures
        with self.database.reading() as session:
            self.hours = session.execute("FROM hourly_forecasts ORDER BY period_start").df()
            return session.execute(
                """
                SELECT * REPLACE (flags || ' ' || band_flags AS flags) FROM forecasts
                JOIN forecast_uncertainty USING (site, date) JOIN roof_levels USING (site, date)
                JOIN ai_forecasts USING (site, date) JOIN daily_production USING (site, date)
                ORDER BY date
                """
            ).df()
