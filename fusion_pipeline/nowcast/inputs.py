"""A site's readings and weather, as they were known at a moment."""

from typing import NamedTuple

import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import Days
from fusion_pipeline.errors import InputError
from fusion_pipeline.hours import duration_h
from fusion_pipeline.nowcast.grid import step_grid, with_output
from fusion_pipeline.quality.totals import MAX_HOURLY_INTERVAL_H
from fusion_pipeline.solar.site_weather import site_weather
from fusion_pipeline.store.past_inputs import digest_of_rows, last_reading
from fusion_pipeline.store.schema import FETCHED_WEATHER, RAW_INVERTER_LOGS, RAW_WEATHER
from fusion_pipeline.store.session import Session

# So many days after the last reading are read, for the weather to come.
DAYS_READ_AFTER = 2


class Inputs(NamedTuple):
    """The readings are those that are fine enough, and there is at least one."""

    site: Site
    readings: pd.DataFrame
    weather_from_files: pd.DataFrame
    fetched_weather: pd.DataFrame

    @property
    def logged_from(self) -> pd.Timestamp:
        return self.readings["period_start"].min()

    @property
    def logged_until(self) -> pd.Timestamp:
        return self.readings["period_end"].max()

    def steps(self, first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta) -> pd.DataFrame:
        """The rows of `grid.with_output`, from `first` or the log's start through `last`."""
        steps = step_grid(self.site, max(first, self.logged_from - step), last, step)
        weather = site_weather(self.site, self.weather_from_files, self.fetched_weather, steps)
        return with_output(self.site, steps, self.readings, weather)


def read_inputs(
    session: Session, name: str, site: Site, until: pd.Timestamp, days_before: int
) -> Inputs:
    """What was known at `until`, from so many days before the last reading's on."""
    days = _days_read(session, name, site, until, days_before)
    readings = session.read(RAW_INVERTER_LOGS, name, days, site.timezone)
    from_files = session.read(RAW_WEATHER, name, days, site.timezone)
    fetched = session.read(FETCHED_WEATHER, site.place, days, site.timezone)
    is_past = readings["period_end"] <= until
    is_fine = duration_h(readings) <= MAX_HOURLY_INTERVAL_H
    return Inputs(
        site, readings[is_past & is_fine], _issued_by(from_files, until), _issued_by(fetched, until)
    )


def digest_of_inputs(
    session: Session, name: str, site: Site, until: pd.Timestamp, days_before: int
) -> str:
    """Changes whenever `read_inputs` gives other rows for the time before `until`."""
    start = _days_read(session, name, site, until, days_before).edges(site.timezone)[0]
    keys = {RAW_INVERTER_LOGS: name, RAW_WEATHER: name, FETCHED_WEATHER: site.place}
    digests = [digest_of_rows(session, table, key, start, until) for table, key in keys.items()]
    return " ".join(digests)


def _days_read(
    session: Session, name: str, site: Site, until: pd.Timestamp, days_before: int
) -> Days:
    logged_until = last_reading(session, name, until, MAX_HOURLY_INTERVAL_H)
    if logged_until is None:
        raise InputError(f"{name}: a nowcast needs a log with steps of an hour or less")
    last_day = pd.Timestamp(logged_until).tz_convert(site.timezone).date()
    return Days(last_day, last_day).shifted(-days_before, DAYS_READ_AFTER)


def _issued_by(weather: pd.DataFrame, moment: pd.Timestamp) -> pd.DataFrame:
    is_later = weather["issued_at"] > moment
    return weather[~is_later]
