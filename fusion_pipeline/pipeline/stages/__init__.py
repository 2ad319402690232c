"""The daily assets. Each has a file or folder of its name, with what it reads and computes."""

from fusion_pipeline.pipeline.engine.planning import Graph
from fusion_pipeline.pipeline.stages import (
    ai_forecasts,
    daily_production,
    daily_scale,
    forecast_uncertainty,
    forecasts,
    fusion_weights,
    gti_forecasts,
    roof_levels,
    solar_days,
)

# Each stage comes after those that it reads.
STAGES = (
    solar_days.STAGE,
    gti_forecasts.STAGE,
    daily_production.STAGE,
    roof_levels.STAGE,
    ai_forecasts.STAGE,
    fusion_weights.STAGE,
    daily_scale.STAGE,
    forecasts.STAGE,
    forecast_uncertainty.STAGE,
)
GRAPH = Graph(STAGES)
