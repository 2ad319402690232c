"""The database and the services.

The services' keys stay in the environment, since Dagster stores and shows settings.
"""

from pathlib import Path

import dagster as dg

from fusion_pipeline.config import Home
from fusion_pipeline.pipeline.ingest.fetching import base_urls
from fusion_pipeline.sources.services.client import TIMEOUT_S
from fusion_pipeline.sources.services.forecast_solar import ForecastSolar
from fusion_pipeline.sources.services.home_assistant import HomeAssistant
from fusion_pipeline.sources.services.open_meteo import OpenMeteo
from fusion_pipeline.sources.services.solcast import Solcast
from fusion_pipeline.store.database import Database


class DatabaseResource(dg.ConfigurableResource):
    """The home's DuckDB file. It is open only for the length of each read or write."""

    path: str

    def create_resource(self, context: dg.InitResourceContext) -> Database:
        return Database(Path(self.path))


class OpenMeteoResource(dg.ConfigurableResource):
    """Weather forecasts from open-meteo.com."""

    url: str | None = None
    history_url: str | None = None

    def create_resource(self, context: dg.InitResourceContext) -> OpenMeteo:
        return OpenMeteo(self.url, self.history_url)


class ForecastSolarResource(dg.ConfigurableResource):
    """Physics forecasts from Forecast.Solar."""

    url: str | None = None

    def create_resource(self, context: dg.InitResourceContext) -> ForecastSolar:
        return ForecastSolar(self.url)


class SolcastResource(dg.ConfigurableResource):
    """Rooftop forecasts from Solcast."""

    url: str | None = None

    def create_resource(self, context: dg.InitResourceContext) -> Solcast:
        return Solcast(self.url)


class HomeAssistantResource(dg.ConfigurableResource):
    """Production from Home Assistant. Each site names its own server."""

    timeout_s: float = TIMEOUT_S

    def create_resource(self, context: dg.InitResourceContext) -> HomeAssistant:
        return HomeAssistant(self.timeout_s)


def resources(home: Home) -> dict[str, dg.ConfigurableResource]:
    """The home's resources, by the key that assets ask for them with."""
    urls = base_urls(home.config.services)
    return {
        "database": DatabaseResource(path=str(home.database_path)),
        "open_meteo": OpenMeteoResource(
            url=urls["open_meteo_url"], history_url=urls["open_meteo_history_url"]
        ),
        "forecast_solar": ForecastSolarResource(url=urls["forecast_solar_url"]),
        "solcast": SolcastResource(url=urls["solcast_url"]),
        "home_assistant": HomeAssistantResource(),
    }
