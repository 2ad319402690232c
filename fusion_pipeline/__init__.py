"""Daily solar energy forecasts. `FusionForecaster` is the only public name."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fusion_pipeline.fusion.forecaster import FusionForecaster

__all__ = ["FusionForecaster"]


def __getattr__(name: str) -> type:
    # Imported on first use, so that `fusion --help` does not wait for NumPy.
    if name == "FusionForecaster":
        from fusion_pipeline.fusion.forecaster import FusionForecaster

        return FusionForecaster
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
