"""The adaptive learning hybrid model (ALHM). Equations and algorithms are numbered as in its paper.

A linear model with coefficients that change over time, a small network on what that misses, and a
rule for which new rows the network learns from.

Equation 6 lacks a square and has a sign wrong, so 5 and 7 to 9 hold. Equation 19 adds the intercept
twice, so 12 holds. The kernel in g(t, i) has the bandwidth in its denominator too.
"""

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.models.alhm.day_ahead import ROOF_COLUMNS, DayAheadHybrid
from fusion_pipeline.models.alhm.hybrid import AdaptiveHybrid
from fusion_pipeline.models.alhm.linear import TimeVaryingLinear
from fusion_pipeline.models.alhm.network import GeneticNetwork


def day_ahead_model(settings: ResearchSettings) -> DayAheadHybrid:
    """The unfitted model that the settings call "alhm". It has no settings of its own."""
    # The coefficients hold still, because a fit serves for weeks and a slope would run away.
    linear = TimeVaryingLinear(always_kept=len(ROOF_COLUMNS), reach=0.0, shrinkage=30.0)
    network = GeneticNetwork(decay=150.0, iterations=100)
    return DayAheadHybrid(AdaptiveHybrid(linear, network, online_share=0.1))
