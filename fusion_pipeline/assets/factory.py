"""The definitions for one home, with its database and the services as resources.

The services' keys stay in the environment, since Dagster stores and shows settings.
"""

import inspect
import math
import os
import warnings
from datetime import timedelta
from pathlib import Path
from typing import Any

import dagster as dg
from pydantic import create_model

from fusion_pipeline.assets.automation import (
    clock_leads,
    daily_schedule,
    hourly_schedule,
    inbox_sensor,
)
from fusion_pipeline.assets.io_manager import IO_MANAGER_KEY, table_io_manager
from fusion_pipeline.assets.steps import assets_of
from fusion_pipeline.config import Home
from fusion_pipeline.config.services import SERVICES, Service
from fusion_pipeline.job import STEPS
from fusion_pipeline.store.database import Database

JOB_NAME = "forecast"
# Steps in processes of their own would only queue up for the database.
EXECUTOR = dg.in_process_executor


def build_definitions(home: Home | str | os.PathLike[str]) -> dg.Definitions:
    """A home's assets, job, schedules, sensor and resources, to merge with one's own definitions.

    An asset that names a public table as an input gets its rows as a `pandas.DataFrame`.

    Args:
        home: The folder with fusion.toml. Its settings are read now.

    Raises:
        ValueError: If there is no home, or its settings are wrong.

    Example:
        >>> defs = dg.Definitions.merge(build_definitions("data"), dg.Definitions([my_asset]))
    """
    if not isinstance(home, Home):
        home = Home.load(Path(home).expanduser())
    config = home.config
    # A site whose clock is ahead of the partitions' reaches its next day before they do.
    spare_days = math.ceil(max(clock_leads(config)) / timedelta(1))
    partitions = dg.DailyPartitionsDefinition(
        start_date=str(config.start),
        end_date=str(config.end + timedelta(1)) if config.end else None,
        timezone=config.timezone,
        # Dagster ends with yesterday. This adds today and the days to come.
        end_offset=1 + config.horizon_days + spare_days,
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*`backfill_policy`", dg.BetaWarning)
        assets = [assets_of(step, home, partitions) for step in STEPS]
    job = dg.define_asset_job(
        JOB_NAME,
        # Without a selection, it would also take the assets that these are merged with.
        selection=assets,
        description="Read the inbox, and forecast some days.",
        executor_def=EXECUTOR,
    )
    return dg.Definitions(
        assets=assets,
        jobs=[job],
        schedules=[daily_schedule(home, JOB_NAME), hourly_schedule(home, JOB_NAME)],
        sensors=[inbox_sensor(home, JOB_NAME)],
        resources=resources(home),
    )


def build_own_definitions(home: Path) -> dg.Definitions:
    """Where they stand alone, the runs from the assets' pages get the job's executor too."""
    return dg.Definitions.merge(build_definitions(home), dg.Definitions(executor=EXECUTOR))


class DatabaseResource(dg.ConfigurableResource):
    """The home's DuckDB file. It is open only for the length of each read or write."""

    path: str

    def create_resource(self, context: dg.InitResourceContext) -> Database:
        return Database(Path(self.path))


def resources(home: Home) -> dict[str, object]:
    """The home's resources, by the key that assets ask for them with."""
    by_key: dict[str, object] = {
        "database": DatabaseResource(path=str(home.database_path)),
        IO_MANAGER_KEY: table_io_manager(list(home.config.sites)),
    }
    return by_key | {
        service.key: _resource_class(service)(**service.arguments(home.config.services))
        for service in SERVICES
    }


def _resource_class(service: Service) -> type[dg.ConfigurableResource]:
    """A resource whose settings are the arguments of the service's class."""
    service_class = service.load()
    fields: dict[str, Any] = {
        name: (parameter.annotation, parameter.default)
        for name, parameter in inspect.signature(service_class).parameters.items()
    }

    class ServiceResource(dg.ConfigurableResource):
        def create_resource(self, context: dg.InitResourceContext) -> object:
            return service_class(**{name: getattr(self, name) for name in fields})

    name = f"{service_class.__name__}Resource"
    return create_model(name, __base__=ServiceResource, __doc__=service_class.__doc__, **fields)
