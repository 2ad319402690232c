"""Res2-ELM-C: an Extreme Learning Machine with two residual layers and a calibration.

From "Cross-Site Cross-Season PV Power via Lightweight ELM with Two Residual Layers and
Calibration" (Energies, 2025), whose sections the modules cite.
"""

from fusion_pipeline.models.res2_elm.day_ahead import DayAheadElm
from fusion_pipeline.models.res2_elm.stack import Res2Elm

__all__ = ["Res2Elm", "day_ahead_model", "stack_for_service"]


def day_ahead_model() -> DayAheadElm:
    return DayAheadElm(stack_for_service())


def stack_for_service() -> Res2Elm:
    """Many features are near copies, and would fill the paper's twelve places with one fact.

    Weather lasts for days, so a validation window says less about a bias than its rows suggest.
    """
    return Res2Elm(refits=True, top_k=24, prior_rows=300.0)
