"""All stages and inbox folders, and what depends on what."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.readers.file import File
from fusion_pipeline.readers.forecasts import read_forecasts
from fusion_pipeline.readers.production import read_production
from fusion_pipeline.readers.weather import read_weather
from fusion_pipeline.stages import ai, blending, gti, production, solar, uncertainty
from fusion_pipeline.stages.stage import Stage, Window
from fusion_pipeline.store import schema
from fusion_pipeline.store.schema import Table


@dataclass(frozen=True)
class Source:
    """A folder in each site's inbox, and the table that its files go into."""

    table: Table
    folder: str
    description: str
    read: Callable[[File], pd.DataFrame]


SOURCES = (
    Source(
        schema.RAW_INVERTER_LOGS,
        "production",
        "The intervals in the inverter logs of `inbox/<site>/production`.",
        read_production,
    ),
    Source(
        schema.RAW_WEATHER,
        "weather",
        "The weather forecasts in `inbox/<site>/weather`, and Open-Meteo's in `fetched_weather`.",
        read_weather,
    ),
    Source(
        schema.RAW_FORECASTS,
        "forecasts",
        "Daily forecasts in `inbox/<site>/forecasts`, and services' in `fetched_forecasts`.",
        read_forecasts,
    ),
)

# Each stage comes after those that it reads.
STAGES = (
    solar.STAGE,
    gti.STAGE,
    production.STAGE,
    ai.STAGE,
    blending.WEIGHTS,
    blending.SCALE,
    blending.FORECAST,
    uncertainty.STAGE,
)
LAST_STAGE = STAGES[-1]

_WRITERS = {table: stage for stage in STAGES for table in stage.tables}


def sources_of(stage: Stage, settings: FusionSettings) -> list[Source]:
    return [source for source in SOURCES if source.table in stage.reads(settings)]


def upstream_stages(stage: Stage, settings: FusionSettings) -> dict[Stage, Window]:
    """The stages whose rows `stage` reads, perhaps itself, and the days that it reads of each."""
    upstream: dict[Stage, Window] = {}
    for table, window in stage.reads(settings).items():
        if writer := _WRITERS.get(table):
            other = upstream.get(writer, window)
            upstream[writer] = Window(min(window.first, other.first), max(window.last, other.last))
    return upstream


def tables_resting_on(table: Table, settings: FusionSettings) -> list[Table]:
    """Those with a fingerprint that rest on `table`, directly or through others."""
    resting, tables = [], {table}
    for stage in STAGES:
        if tables.intersection(stage.reads(settings)):
            resting += [stage.table, schema.MODEL_FITS] if stage.light_reads else [stage.table]
            tables.update(stage.tables)
    return resting
