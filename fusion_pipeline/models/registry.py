"""The learned forecasters by name. Each is imported only when it is chosen."""

from collections.abc import Iterable
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from fusion_pipeline.errors import InputError

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

MODULES = {"forest": "ensemble", "alhm": "alhm", "res2-elm": "res2_elm", "xgb-lstm": "xgb_lstm"}
NEEDS = {"xgb-lstm": ("xgboost", "torch", "optuna")}


def require_installed(names: Iterable[str]) -> None:
    for name in names:
        if missing := [library for library in NEEDS.get(name, ()) if not find_spec(library)]:
            raise InputError(
                f"model {name} needs {', '.join(missing)}. Install the `research` extra: in the "
                "checkout, `make research` or `pip install '.[research]'`"
            )


def day_ahead_model(name: str) -> "BaseEstimator":
    """Learns an hour's energy per kWp from `features.hourly_features`."""
    require_installed([name])
    return import_module(f"{__package__}.{MODULES[name]}").day_ahead_model()
