"""The parameters of the forecasting method: the sections `[fusion]` and `[fusion.research]`."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field

from fusion_pipeline.config.section import DayCount, NonNegative, Positive, Section, WindowSize

if TYPE_CHECKING:
    from fusion_pipeline.config.site import Site

ModelName = Literal["forest", "alhm", "res2-elm", "xgb-lstm"]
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


class FusionSettings(Section):
    """The parameters of the Fusion method. The sizes default to the published ones."""

    preset: Literal["paper"] | None = None
    model: ModelName = "forest"
    train_window_size: WindowSize = 90
    calibration_window_size: WindowSize = 14
    alpha: Annotated[float, Field(ge=0, lt=0.5)] = 0.05
    p_max: Positive | None = None
    min_train_samples: DayCount = 30
    fallback_weights: tuple[NonNegative, NonNegative] = (0.7, 0.3)
    retrain_frequency: DayCount = 30
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95

    regressor: Literal["huber", "ransac"] = "huber"
    non_negative: bool = False
    sum_to_one_penalty: NonNegative = 0.0
    train_window_candidates: tuple[WindowSize, ...] = ()
    calibration_window_candidates: tuple[WindowSize, ...] = ()
    extra_features: tuple[str, ...] = ()

    research: ResearchSettings = Field(default_factory=ResearchSettings)

    def model_of(self, site: "Site") -> ModelName:
        """The site's own model, or else the one for all sites."""
        return site.model or self.model

    @property
    def is_published(self) -> bool:
        """Whether the method is the paper's.

        Otherwise weights and scale are shrunk, and the band is conformal.
        """
        return self.preset == "paper"

    @property
    def train_windows(self) -> list[int]:
        """The sizes in days to choose the training window from, in rising order."""
        return sorted(set(self.train_window_candidates)) or [self.train_window_size]

    @property
    def calibration_windows(self) -> list[int]:
        """The sizes in days to choose the calibration window from, in rising order."""
        return sorted(set(self.calibration_window_candidates)) or [self.calibration_window_size]
