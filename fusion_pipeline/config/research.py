"""The `[fusion.research]` section."""

from typing import Annotated, Literal, Self

from pydantic import Field

from fusion_pipeline.config.section import Section

IntervalKind = Literal["gaussian", "monte-carlo", "conformal"]
CalibrationKind = Literal["gain", "affine", "bias"]

_KEYS_OF_MODEL = {"xgb-lstm": ("interval", "tuning_trials"), "res2-elm": ("hourly_calibration",)}


class ResearchSettings(Section):
    """The choices that the research models' papers offer. They hold a day ahead and in nowcasts."""

    interval: IntervalKind = "conformal"
    tuning_trials: Annotated[int, Field(ge=0, le=1000, strict=True)] = 0
    hourly_calibration: CalibrationKind = "gain"

    def of_model(self, name: str) -> Self:
        """A copy in which the other models' keys have their defaults, and so outdate nothing."""
        own = {key: getattr(self, key) for key in _KEYS_OF_MODEL.get(name, ())}
        return type(self)(**own)
