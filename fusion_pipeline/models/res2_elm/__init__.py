"""Res2-ELM-C: an Extreme Learning Machine with two residual layers and a calibration.

From "Cross-Site Cross-Season PV Power via Lightweight ELM with Two Residual Layers and
Calibration" (Energies, 2025), whose sections the modules cite.
"""

from fusion_pipeline.models.res2_elm.day_ahead import DayAheadElm
from fusion_pipeline.models.res2_elm.stack import Res2Elm

__all__ = ["Res2Elm", "day_ahead_model", "stack_for_service"]


def day_ahead_model() -> DayAheadElm:
    """The unfitted model that the settings call "res2-elm"."""
    return DayAheadElm(stack_for_service())


def stack_for_service() -> Res2Elm:
    """The unfitted stack of the day-ahead model and the nowcast. It departs from the paper's.

    It takes 24 features, since many are near copies and would fill twelve places with one fact. It
    calibrates less, since weather lasts for days, so a window says less than its rows suggest.
    """
    return Res2Elm(refits=True, top_k=24, prior_rows=300.0)
