"""The live forecast's quarter hours in steps of another length, with a band at any confidence."""

import numpy as np
import pandas as pd

from fusion_pipeline.pipeline.stages.live_forecasts.history import QUARTER_H
from fusion_pipeline.util.frames import floats_of, micros_of
from fusion_pipeline.util.hours import Pieces, duration_h
from fusion_pipeline.util.quantiles import NAMED_LEVELS


def power_by_step(
    quarters: pd.DataFrame, steps: pd.DataFrame, confidence: float, limit_kw: float
) -> dict[str, np.ndarray]:
    """The mean `forecast_kw`, `lower_kw` and `upper_kw` of `steps`, from rows of `live_quarters`.

    The quarters have only P10 to P90, so each side is stretched as a Laplace distribution's. With
    a normal one's, the 95 % band of gefcom-2 held 92 to 93 % of the hours.
    """
    pieces = Pieces.of(
        micros_of(quarters, "period_start"), micros_of(quarters, "period_end"), steps
    )

    def mean_kw(column: str) -> np.ndarray:
        pieces_kwh = floats_of(quarters, column)[pieces.period] * pieces.overlap_h / QUARTER_H
        return np.bincount(pieces.hour, pieces_kwh, len(steps)) / duration_h(steps)

    forecast_kw = mean_kw("forecast_kwh")
    p10_kw, p50_kw, p90_kw = map(mean_kw, NAMED_LEVELS)
    stretch = np.log(1 - confidence) / np.log(2 * NAMED_LEVELS["p10_kwh"])
    lower_kw = p50_kw - stretch * (p50_kw - p10_kw)
    upper_kw = np.minimum(p50_kw + stretch * (p90_kw - p50_kw), np.maximum(limit_kw, p90_kw))
    return {
        "forecast_kw": forecast_kw,
        "lower_kw": lower_kw.clip(0, forecast_kw),
        "upper_kw": np.maximum(upper_kw, forecast_kw),
    }
