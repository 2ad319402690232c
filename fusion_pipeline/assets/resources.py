"""The forecast services. Keys stay in the environment, since Dagster stores and shows settings."""

import dagster as dg

from fusion_pipeline.config import Services
from fusion_pipeline.providers.forecast_solar import ForecastSolar
from fusion_pipeline.providers.open_meteo import OpenMeteo
from fusion_pipeline.providers.solcast import Solcast
from fusion_pipeline.stages.fetching import base_urls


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


def resources(services: Services) -> dict[str, dg.ConfigurableResource]:
    urls = base_urls(services)
    return {
        "open_meteo": OpenMeteoResource(
            url=urls["open_meteo_url"], history_url=urls["open_meteo_history_url"]
        ),
        "forecast_solar": ForecastSolarResource(url=urls["forecast_solar_url"]),
        "solcast": SolcastResource(url=urls["solcast_url"]),
    }
