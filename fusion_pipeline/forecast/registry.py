"""The learned forecasters by name. Each is imported only when it is chosen."""

from collections.abc import Iterable
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from fusion_pipeline.util.errors import InputError

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

    from fusion_pipeline.config import ResearchSettings

MODEL_MODULES = {
    "forest": "fusion_pipeline.forecast.learned_model",
    "alhm": "fusion_pipeline.research.alhm.forecasters",
    "res2-elm": "fusion_pipeline.research.res2_elm.forecasters",
    "xgb-lstm": "fusion_pipeline.research.xgb_lstm.forecasters",
}
EXTRA_LIBRARIES = {"xgb-lstm": ("xgboost", "torch", "optuna")}


def require_installed(names: Iterable[str]) -> None:
    """Raises InputError if one of these models needs a library that is not installed."""
    for name in names:
        missing = [library for library in EXTRA_LIBRARIES.get(name, ()) if not find_spec(library)]
        if missing:
            raise InputError(
                f"model {name} needs {', '.join(missing)}. Install the `research` extra: in the "
                "checkout, `make research` or `pip install '.[research]'`"
            )


def day_ahead_model(name: str, settings: "ResearchSettings") -> "BaseEstimator":
    """An unfitted model that learns an hour's kWh per kWp from `hourly_features`."""
    require_installed([name])
    module = import_module(MODEL_MODULES[name])
    return module.day_ahead_model(settings)
