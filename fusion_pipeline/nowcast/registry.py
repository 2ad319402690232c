"""The nowcast models by name. Each is imported only when it is chosen."""

from importlib import import_module
from typing import TYPE_CHECKING

from fusion_pipeline.errors import InputError
from fusion_pipeline.models.registry import require_installed

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

NOWCAST_MODULES = {"res2-elm": "res2_elm", "alhm": "alhm", "xgb-lstm": "xgb_lstm"}


def nowcast_model(name: str) -> "BaseEstimator":
    """An unfitted model that learns the next steps' kW per kWp from `lags.lag_features`."""
    if name not in NOWCAST_MODULES:
        raise InputError(f"--model: should be one of {', '.join(NOWCAST_MODULES)} (got {name!r})")
    require_installed([name])
    module = import_module(f"{__package__}.{NOWCAST_MODULES[name]}")
    return module.nowcast_model()
