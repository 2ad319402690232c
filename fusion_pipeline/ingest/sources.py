"""The folders of a site's inbox."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.engine.stage import Stage
from fusion_pipeline.readers.file import File
from fusion_pipeline.readers.forecasts import read_forecasts
from fusion_pipeline.readers.production import read_production
from fusion_pipeline.readers.weather import read_weather
from fusion_pipeline.store import schema
from fusion_pipeline.store.schema import Table


@dataclass(frozen=True)
class Source:
    """A folder in each site's inbox, and the table that its files go into."""

    table: Table
    folder: str
    description: str
    read: Callable[[File], pd.DataFrame]


PRODUCTION = Source(
    table=schema.RAW_INVERTER_LOGS,
    folder="production",
    description="The intervals in the inverter logs of `inbox/<site>/production`, and those "
    "made from Home Assistant's `fetched_production`.",
    read=read_production,
)
WEATHER = Source(
    table=schema.RAW_WEATHER,
    folder="weather",
    description="The weather forecasts in `inbox/<site>/weather`, and Open-Meteo's in "
    "`fetched_weather`.",
    read=read_weather,
)
FORECASTS = Source(
    table=schema.RAW_FORECASTS,
    folder="forecasts",
    description="Daily forecasts in `inbox/<site>/forecasts`, and services' in "
    "`fetched_forecasts`.",
    read=read_forecasts,
)
SOURCES = (PRODUCTION, WEATHER, FORECASTS)


def sources_of(stage: Stage, settings: FusionSettings) -> list[Source]:
    """The sources whose tables the stage reads itself."""
    reads = stage.reads(settings)
    return [source for source in SOURCES if source.table in reads]
