"""What climatology and the published method would have forecast, on the same inputs.

Each gives one site's `date`, and its forecast, band and quantiles in kWh under a prefix.
"""

from datetime import timedelta

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.days import Days, day_numbers
from fusion_pipeline.engine.task import Task
from fusion_pipeline.engine.workers import local_cores
from fusion_pipeline.fusion.outlook import climatology_kwh
from fusion_pipeline.levels import STORED_LEVELS, band_levels
from fusion_pipeline.stages import STAGES, ai_forecasts, roof_levels
from fusion_pipeline.stages.shared.roof import taught_level
from fusion_pipeline.store.schema import (
    AI_FORECASTS,
    DAILY_PRODUCTION,
    FORECAST_UNCERTAINTY,
    FORECASTS,
    ROOF_LEVELS,
    Table,
)
from fusion_pipeline.store.session import Session

# Only these stages differ between the default and the published method.
_METHOD_STAGES = STAGES[STAGES.index(roof_levels.STAGE) :]


def climatology(results: pd.DataFrame, confidence: float) -> pd.DataFrame:
    """The columns `climate_*`, for one site's rows of `read_results`."""
    days = day_numbers(results["date"])
    clear_sky_kwh = results["clear_sky_kwh"].to_numpy()
    clearness = (results["actual_kwh"] / results["clear_sky_kwh"]).to_numpy()

    def quantiles_kwh(levels: np.ndarray) -> np.ndarray:
        return climatology_kwh(days, clearness, days, clear_sky_kwh, levels)

    [median_kwh] = quantiles_kwh(np.array([0.5])).T
    lower_kwh, upper_kwh = quantiles_kwh(band_levels(confidence)).T
    return pd.DataFrame(
        {
            "date": results["date"],
            "climate_forecast_kwh": median_kwh,
            "climate_lower_kwh": lower_kwh,
            "climate_upper_kwh": upper_kwh,
            "climate_quantiles_kwh": list(quantiles_kwh(STORED_LEVELS)),
        }
    )


def as_published(session: Session, config: Config, name: str, days: Days) -> pd.DataFrame:
    """The columns `paper_*`, from the site's stored inputs. `days` are all since the start."""
    site = config.sites[name]
    settings = config.fusion.model_copy(update={"preset": "paper"})
    computed: dict[Table, pd.DataFrame] = {}
    is_steady = _is_steady(session, config, name, days)
    for stage in _METHOD_STAGES:
        # The model is slow to fit, and is the same under both methods if the roof never changed.
        if stage is ai_forecasts.STAGE and is_steady:
            stored = session.read(AI_FORECASTS, name, days, site.timezone)
            computed[AI_FORECASTS] = stored.assign(ai_level=1.0)
            continue
        frames = {}
        for table, look_back in stage.reads(settings).items():
            rows = computed.get(table)
            if rows is None:
                rows = session.read(table, name, days, site.timezone)
            if "date" in rows:
                rows = rows[rows["date"] <= pd.Timestamp(look_back.around(days).last)]
            frames[table] = rows
        tomorrow = site.today() + timedelta(1)
        task = Task(site, settings, days, frames, tomorrow, cores=local_cores(config))
        computed |= stage.compute(task).rows

    band = computed[FORECAST_UNCERTAINTY][["date", "lower_kwh", "upper_kwh", "quantiles_kwh"]]
    both = band.merge(computed[FORECASTS][["date", "forecast_kwh"]], on="date")
    return both.set_index("date").add_prefix("paper_").reset_index()


def _is_steady(session: Session, config: Config, name: str, days: Days) -> bool:
    """Whether every usable day but the last has taught, and the level has always been 1."""
    site = config.sites[name]
    tables = (DAILY_PRODUCTION, ROOF_LEVELS)
    frames = {table: session.read(table, name, days, site.timezone) for table in tables}
    task = Task(site, config.fusion, days, frames)
    usable_days = days.numbers[:-1][task.is_true(DAILY_PRODUCTION, "is_usable")[:-1]]
    has_stayed = (task.values(ROOF_LEVELS, "level") == 1).all()
    return bool(has_stayed and (taught_level(task, usable_days) == 1).all())
