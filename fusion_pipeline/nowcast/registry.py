"""The nowcast models by name. Each is imported only when it is chosen."""

from importlib import import_module
from types import ModuleType

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.errors import InputError
from fusion_pipeline.models.registry import require_installed
from fusion_pipeline.nowcast.lags import MAX_STEPS
from fusion_pipeline.nowcast.nowcaster import Nowcaster

NOWCAST_MODULES = {"res2-elm": "res2_elm", "alhm": "alhm", "xgb-lstm": "xgb_lstm"}


def import_model(name: str) -> ModuleType:
    """The model's module. Raises InputError for a wrong name, or a library that is missing."""
    if name not in NOWCAST_MODULES:
        raise InputError(f"--model: should be one of {', '.join(NOWCAST_MODULES)} (got {name!r})")
    require_installed([name])
    return import_module(f"{__package__}.{NOWCAST_MODULES[name]}")


def new_nowcaster(name: str, settings: FusionSettings, count: int = MAX_STEPS) -> Nowcaster:
    """An unfitted nowcaster of `count` steps, with that model and its features."""
    module = import_model(name)
    model = module.nowcast_model(settings.research)
    return Nowcaster(model, module.FEATURES, count, settings.confidence)
