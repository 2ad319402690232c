"""Daily solar energy forecasts. The names in `__all__` are public, and all modules internal."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fusion_pipeline.api import read_table
    from fusion_pipeline.assets.factory import build_definitions
    from fusion_pipeline.fusion.forecaster import FusionForecaster

__all__ = ["FusionForecaster", "build_definitions", "read_table"]

_MODULES = {
    "FusionForecaster": "fusion_pipeline.fusion.forecaster",
    "build_definitions": "fusion_pipeline.assets.factory",
    "read_table": "fusion_pipeline.api",
}


def __getattr__(name: str) -> object:
    # Imported on first use, so that `fusion --help` does not wait for NumPy.
    if name in _MODULES:
        return getattr(import_module(_MODULES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
