"""The stages: each daily asset has a file of its name, with what it `reads` and will `compute`.

In goes a `Task`, which holds one site's days and the rows that were read. Out come rows of the
stage's own tables. The numerics are in `solar`, `quality`, `roof`, `fusion` and `forecast`.
"""

from fusion_pipeline.pipeline.engine.planning import Graph
from fusion_pipeline.pipeline.stages import (
    ai_forecasts,
    daily_production,
    daily_scale,
    forecast_uncertainty,
    forecasts,
    fusion_weights,
    gti_forecasts,
    roof_geometry,
    roof_levels,
    solar_days,
)

# Each stage comes after those that it reads.
STAGES = (
    roof_geometry.STAGE,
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
