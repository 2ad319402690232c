"""Res2-ELM-C: an Extreme Learning Machine with two residual layers and a calibration.

From "Cross-Site Cross-Season PV Power via Lightweight ELM with Two Residual Layers and
Calibration" (Energies, 2025), whose sections the modules cite. Its detectors need no model, and
are in `quality/detectors.py`.
"""

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.models.res2_elm.calibration import (
    HourlyAffine,
    HourlyBias,
    HourlyCalibration,
    HourlyGain,
)
from fusion_pipeline.models.res2_elm.day_ahead import DayAheadElm
from fusion_pipeline.models.res2_elm.stack import Res2Elm

CALIBRATIONS: dict[str, type[HourlyCalibration]] = {
    "gain": HourlyGain,
    "affine": HourlyAffine,
    "bias": HourlyBias,
}
# Weather lasts for days, so a validation window says far less than its rows suggest.
CALIBRATION_PRIOR_ROWS = 300.0
# The paper takes 12. Many of ours are near copies, and would fill those places with one fact.
FEATURES = 24


def day_ahead_model(settings: ResearchSettings) -> DayAheadElm:
    """The unfitted model that the settings call "res2-elm"."""
    return DayAheadElm(stack_for_service(settings))


def stack_for_service(settings: ResearchSettings) -> Res2Elm:
    """The unfitted stack of the day-ahead model and the nowcast."""
    calibration = CALIBRATIONS[settings.hourly_calibration](CALIBRATION_PRIOR_ROWS)
    return Res2Elm(calibration, top_k=FEATURES)
