"""Homes that ask the stand-in services, and ways to have them ask."""

from datetime import timedelta

import pandas as pd

from fusion_pipeline import job
from fusion_pipeline.pipeline.ingest.services import fetch_forecasts, fetch_weather
from fusion_pipeline.pipeline.stages import GRAPH
from fusion_pipeline.sources.services.open_meteo import OpenMeteo
from fusion_pipeline.sources.services.solcast import Solcast
from fusion_pipeline_tests.homes import BRUSSELS, site_toml, write_settings

KEY = "s3cr3t/k+y"


def online(name="roof", **keys):
    return (
        site_toml(name, place=BRUSSELS | keys)
        .replace('"files"', '"open-meteo"')
        .replace("True", "true")
    )


def live_home(path, sites=None, days_back=3):
    start = pd.Timestamp.now("Europe/Brussels").date() - timedelta(days_back)
    return write_settings(path, None, sites or online(), start=start)


def weather(home, services, database):
    service = OpenMeteo(f"{services.url}/open_meteo", f"{services.url}/open_meteo_history")
    return fetch_weather(service, GRAPH, home.config, database)


def forecasts(home, services, kind, database):
    url = f"{services.url}/{'solcast' if kind is Solcast else 'forecast_solar'}"
    return fetch_forecasts(kind(url), GRAPH, home.config, database)


def run_through(stage_module, home, database):
    """A daily run that ends with this stage, since the later ones take most of the time."""
    job.read_inbox(home, database)
    request = job.catch_up(home.config, database, home.config.last_day())
    outcome = job.run_stage(stage_module.STAGE, home, database, request)
    assert not outcome.failures
    return outcome


def rows(database, sql):
    with database.reading() as session:
        return session.execute(sql).df()
