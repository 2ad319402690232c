"""What a service offers to the job.

To add one, subclass `WeatherService` or `ForecastService` in a file of this folder, and give it an
entry in `config/services.py`. Its constructor takes the entry's `urls`, each with a default. It
only asks and parses: `pipeline/ingest/` decides what is due, paces the calls, and stores the rows.
Its methods raise `ServiceError` where an answer cannot be used.
"""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import date, timedelta
from typing import ClassVar, NamedTuple

import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.config.services import Service
from fusion_pipeline.solar.variables import MAIN_MODEL
from fusion_pipeline.sources.services.client import Client
from fusion_pipeline.util.days import Days


class Series(NamedTuple):
    """What one request asks of one weather model: these variables, at these leads in days.

    Each model has requests of its own. So one that fails costs nothing but itself, and the keys of
    an answer, which may name no model, are never in doubt. A history that begins later than the
    service's has a `first_history_day`.
    """

    model: str
    variables: tuple[str, ...]
    leads: range
    first_history_day: date = date.min

    @property
    def is_day_ahead(self) -> bool:
        """Whether it is the main model's next day, which no forecast can do without."""
        return self.model == MAIN_MODEL and self.leads[0] == 1

    @property
    def is_longer_leads(self) -> bool:
        """Whether it is the main model beyond the next day. Only its history is asked for."""
        return self.model == MAIN_MODEL and self.leads[0] > 1


class WeatherService(ABC):
    """Gives hourly weather forecasts. A site chooses one with its key `weather`.

    Its frames have `period_start`, `period_end` and `issued_at` in UTC, `ghi`, and any other
    variables of `fetched_weather`, in the units of docs/reference/files.md.

    Attributes:
        forecast_client: Makes the requests of `forecast`.
        history_client: Makes those of `history`. It may be the same.
        first_history_day: The first day whose past forecasts the service keeps.
        history_chunk_days: The most days that one call of `history` may ask for.
    """

    entry: ClassVar[Service]
    forecast_client: Client
    history_client: Client
    first_history_day: date
    history_chunk_days: int

    @abstractmethod
    def series_for(self, site: Site) -> Sequence[Series]:
        """All that is to be asked for this site."""

    @abstractmethod
    def forecast(self, position: str, days: Days, timezone: str, series: Series) -> pd.DataFrame:
        """The newest forecast at "latitude,longitude", for the hours of these local days."""

    @abstractmethod
    def history(self, position: str, days: Days, timezone: str, series: Series) -> pd.DataFrame:
        """What was forecast for those hours at each lead of the series, with its `lead_days`."""


class ForecastService(ABC):
    """Gives a roof's daily energy, as one forecaster or several see it.

    Attributes:
        client: Makes its requests.
        fresh_for: How long an answer serves before the service is asked again.
        may_repeat_fusion: Whether one of its forecasters may be Fusion under another name.
    """

    entry: ClassVar[Service]
    client: Client
    fresh_for: timedelta
    may_repeat_fusion = False

    @abstractmethod
    def calls_for(self, site: Site) -> int:
        """How many requests the site's forecast takes; 0 if it does not use the service."""

    @abstractmethod
    def kwh_by_forecaster(self, site: Site) -> dict[str, pd.Series]:
        """By a lasting name: the site's energy by local date, on the whole days that it has."""

    @staticmethod
    @abstractmethod
    def roof_of(site: Site, day: date) -> tuple[object, ...]:
        """The settings that its forecast of that day rests on; empty if the site has it off."""

    @classmethod
    def asked_for(cls, site: Site, day: date) -> str:
        """A digest of `roof_of`, or "". A stored forecast serves only while its digest matches.

        So another spelling of the roof would set aside all that was ever fetched.
        """
        roof = cls.roof_of(site, day)
        return f"{zlib.crc32(repr(roof).encode()):08x}" if roof else ""
