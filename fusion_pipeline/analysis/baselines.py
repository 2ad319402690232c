"""What climatology and the published method would have forecast, on the same inputs."""

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.days import Days, day_numbers
from fusion_pipeline.fusion.outlook import climatology_kwh
from fusion_pipeline.stages import blending, uncertainty
from fusion_pipeline.stages.stage import Task
from fusion_pipeline.store.session import Session

_STAGES = (blending.WEIGHTS, blending.SCALE, blending.FORECAST, uncertainty.STAGE)
_BAND = ["lower_kwh", "upper_kwh", "quantiles_kwh"]


def climatology(results: pd.DataFrame, confidence: float) -> pd.DataFrame:
    """For one site's results."""
    days, clear_sky_kwh = day_numbers(results["date"]), results["clear_sky_kwh"].to_numpy()
    clearness = (results["actual_kwh"] / results["clear_sky_kwh"]).to_numpy()
    levels = np.array([0.5, 0.5 - confidence / 2, 0.5 + confidence / 2, *uncertainty.LEVELS])
    kwh = climatology_kwh(days, clearness, days, clear_sky_kwh, levels)
    columns = dict(zip(["forecast_kwh", *_BAND], [*kwh[:, :3].T, list(kwh[:, 3:])], strict=True))
    return pd.DataFrame(columns, results.index).add_prefix("climate_")


def as_published(session: Session, config: Config, name: str, days: Days) -> pd.DataFrame:
    """`days` are all of the site's, from the start."""
    site, settings = config.sites[name], config.fusion.model_copy(update={"preset": "paper"})
    computed: dict = {}
    for stage in _STAGES:
        frames = {}
        for table, window in stage.reads(settings).items():
            rows = (
                computed[table]
                if table in computed
                else session.read(table, name, days, site.timezone)
            )
            frames[table] = rows[rows["date"] <= pd.Timestamp(days.shifted(*window).last)]
        computed |= stage.compute(Task(site, settings, days, frames))
    band, forecast = computed[uncertainty.STAGE.table], computed[blending.FORECAST.table]
    return band[_BAND].join(forecast["forecast_kwh"]).add_prefix("paper_")
