"""A service needs a class and an entry, and nothing else."""

from datetime import date

import pytest
import time_machine

from fusion_pipeline import job
from fusion_pipeline.config import services as entries
from fusion_pipeline.sources.services.client import Client, now
from fusion_pipeline.sources.services.interface import Series, WeatherService
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.errors import InputError
from fusion_pipeline_tests.homes import day, local, site_toml, stage_tables, write_settings


class DullSky(WeatherService):
    entry = entries.Service("dull_sky", "Dull Sky", "weather", "dull_sky:DullSky", "KEY", urls=())
    forecast_client = history_client = Client("Dull Sky", (), spent_until=lambda body: None)
    first_history_day = date.max
    history_chunk_days = 1

    def __init__(self):
        self.positions = []

    def series_for(self, site):
        return [Series("", ("ghi",), range(1, 2))]

    def forecast(self, position, days, timezone, series):
        self.positions.append(position)
        hours = days.hours(timezone)[["period_start", "period_end"]]
        return hours.assign(ghi=50.0, issued_at=now())

    def history(self, position, days, timezone, series):
        raise AssertionError("it keeps no history")


@time_machine.travel(local(0, "19:00"), tick=False)
def test_a_new_weather_service_serves_the_sites_that_choose_it(tmp_path, monkeypatch):
    chooses_it = site_toml("a").replace('"files"', '"dull-sky"')
    neighbour = site_toml("b").replace('"files"', '"open-meteo"')
    with pytest.raises(InputError, match=r"weather: should be 'open-meteo' or 'files'"):
        write_settings(tmp_path, 2, chooses_it)

    monkeypatch.setattr(entries, "SERVICES", (*entries.SERVICES, DullSky.entry))
    home = write_settings(tmp_path, 2, chooses_it + neighbour)
    database = Database(None)
    service = DullSky()
    request = job.catch_up(home.config, database, day(1))
    job.run_steps(job.DAY_AHEAD_STEPS, home, database, request, {"dull_sky": service})

    assert service.positions == ["50.90,4.40"]
    physics = stage_tables(database)["gti_forecasts"]
    tomorrow = physics[physics["date"].dt.date == day(1)].set_index("site")
    assert tomorrow["source"].to_dict() == {"a": "weather", "b": "clear_sky_proxy"}
