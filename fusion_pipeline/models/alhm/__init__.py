"""The adaptive learning hybrid model (ALHM). Equations and algorithms are numbered as in its paper.

A linear model with coefficients that change over time, a small network on what that misses, and a
rule for which new rows the network learns from.
"""

from fusion_pipeline.models.alhm.day_ahead import ROOF, DayAheadHybrid
from fusion_pipeline.models.alhm.hybrid import AdaptiveHybrid
from fusion_pipeline.models.alhm.linear import TimeVaryingLinear
from fusion_pipeline.models.alhm.network import GeneticNetwork
from fusion_pipeline.models.alhm.nowcast import KEPT, NowcastHybrid


def day_ahead_model() -> DayAheadHybrid:
    """The coefficients hold still, because a fit serves for weeks and a slope runs away."""
    linear = TimeVaryingLinear(always_kept=len(ROOF), reach=0.0, shrinkage=30.0)
    network = GeneticNetwork(decay=150.0, iterations=100)
    return DayAheadHybrid(AdaptiveHybrid(linear, network, online_share=0.1))


def nowcast_model() -> NowcastHybrid:
    """Shrinkage counts steps here, and days in the day-ahead model."""
    linear = TimeVaryingLinear(always_kept=len(KEPT), reach=0.0, shrinkage=100.0)
    network = GeneticNetwork(decay=30.0, iterations=100)
    return NowcastHybrid(AdaptiveHybrid(linear, network, online_share=0.1))
