"""The database and the services, as Dagster's resources.

The services' keys stay in the environment, since Dagster stores and shows settings.
"""

import inspect
from pathlib import Path
from typing import Any

import dagster as dg
from pydantic import create_model

from fusion_pipeline.config import Home
from fusion_pipeline.config.services import SERVICES, Service
from fusion_pipeline.store.database import Database


class DatabaseResource(dg.ConfigurableResource):
    """The home's DuckDB file. It is open only for the length of each read or write."""

    path: str

    def create_resource(self, context: dg.InitResourceContext) -> Database:
        return Database(Path(self.path))


def resources(home: Home) -> dict[str, dg.ConfigurableResource]:
    """The home's resources, by the key that assets ask for them with."""
    by_key = {"database": DatabaseResource(path=str(home.database_path))}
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
