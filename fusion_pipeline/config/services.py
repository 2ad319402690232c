"""The web services that Fusion can ask, and the `[services]` section with their addresses.

A service is one file in `sources/services/` and one entry in SERVICES. The settings, the hiding of
its API key, the job's steps, Dagster's resources and the report's credit all follow from the entry.
"""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Literal, NamedTuple

from pydantic import HttpUrl, create_model

from fusion_pipeline.config.section import Section


class Credit(NamedTuple):
    """A link to where data comes from, and its licence."""

    text: str
    url: str
    licence: str


@dataclass(frozen=True)
class Service:
    """What the rest of Fusion knows of a service without importing it.

    Attributes:
        key: The name of its Dagster resource, and the start of its keys in `[services]`.
        name: Its name in messages, in scores and in the table `fetches`.
        gives: What it is asked for. `sources/services/interface.py` has the methods.
        class_path: Its class, as `module:Class` within `sources/services/`.
        key_variable: The environment variable that holds its API key.
        urls: The arguments of its class that `[services]` can set, as `<key>_<argument>`.
        site_keys: The keys of a site that turn it on.
        column: Which daily forecast it replaces in the published method, if any.
        credit: What its licence asks the report to show.
    """

    key: str
    name: str
    gives: Literal["weather", "forecasts", "production"]
    class_path: str
    key_variable: str
    urls: tuple[str, ...] = ("url",)
    site_keys: tuple[str, ...] = ()
    column: Literal["y_ai", "y_gti", ""] = ""
    credit: Credit | None = None

    @property
    def setting(self) -> str:
        """The value of a site's `weather` that chooses it."""
        return self.key.replace("_", "-")

    def load(self) -> Any:
        """Its class. It is imported only now, so that reading the settings stays quick."""
        return resolve_name(f"fusion_pipeline.sources.services.{self.class_path}")

    def arguments(self, section: Section) -> dict[str, str | None]:
        """Its `urls` as the `[services]` section sets them; None where its own address holds."""
        urls = {name: getattr(section, f"{self.key}_{name}") for name in self.urls}
        return {name: None if url is None else str(url) for name, url in urls.items()}


SERVICES = (
    Service(
        key="open_meteo",
        name="Open-Meteo",
        gives="weather",
        class_path="open_meteo:OpenMeteo",
        key_variable="OPEN_METEO_API_KEY",
        urls=("url", "history_url"),
        credit=Credit("Weather data by Open-Meteo.com", "https://open-meteo.com/", "CC BY 4.0"),
    ),
    Service(
        key="forecast_solar",
        name="Forecast.Solar",
        gives="forecasts",
        class_path="forecast_solar:ForecastSolar",
        key_variable="FORECAST_SOLAR_API_KEY",
        site_keys=("forecast_solar",),
        column="y_gti",
    ),
    Service(
        key="solcast",
        name="Solcast",
        gives="forecasts",
        class_path="solcast:Solcast",
        key_variable="SOLCAST_API_KEY",
        site_keys=("solcast_ids",),
        column="y_ai",
    ),
    Service(
        key="home_assistant",
        name="Home Assistant",
        gives="production",
        class_path="home_assistant:HomeAssistant",
        key_variable="HOME_ASSISTANT_TOKEN",
        urls=(),
        site_keys=("home_assistant_url", "home_assistant_statistics"),
    ),
    Service(
        key="home_assistant_forecasts",
        name="Home Assistant's Energy dashboard",
        gives="forecasts",
        class_path="home_assistant_forecasts:HomeAssistantForecasts",
        key_variable="HOME_ASSISTANT_TOKEN",
        urls=(),
        site_keys=("home_assistant_forecasts",),
    ),
)


def services_giving(kind: str) -> list[Service]:
    """The services of "weather", "forecasts" or "production", in the order of SERVICES."""
    return [service for service in SERVICES if service.gives == kind]


def site_keys_of(kind: str) -> tuple[str, ...]:
    """The keys of a site that turn those services on."""
    return tuple(key for service in services_giving(kind) for key in service.site_keys)


def service_named(key: str) -> Service:
    """The entry with this `key`."""
    return next(service for service in SERVICES if service.key == key)


_URL_FIELDS: dict[str, Any] = {
    f"{service.key}_{name}": (HttpUrl | None, None) for service in SERVICES for name in service.urls
}


class ServiceUrls(create_model("UrlFields", __base__=Section, **_URL_FIELDS)):  # type: ignore[misc]
    """The `[services]` section: base URLs, for a mirror or a server of one's own."""
