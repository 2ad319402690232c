"""The readings that lie far from what the nowcaster expected one step before."""

import numpy as np
import pandas as pd

from fusion_pipeline.nowcast.nowcaster import Nowcaster, has_daylight_next
from fusion_pipeline.quality.detectors import DETECTORS, Readings, is_odd


def odd_readings(
    nowcaster: Nowcaster, past: pd.DataFrame, X: pd.DataFrame, kwp: float, since: pd.Timestamp
) -> pd.DataFrame:
    """Those after `since`, with their period, `actual_kw` and `expected_kw`.

    `past` are the steps that X has a row for.
    """
    following = past[["period_start", "period_end", "power"]].shift(-1)
    is_judged = (following["period_end"] > since) & has_daylight_next(X)
    if not is_judged.any():
        return following[:0].assign(actual_kw=np.nan, expected_kw=np.nan)
    judged = following[is_judged]
    readings = Readings(judged["power"].to_numpy(), nowcaster.predict(X[is_judged])[:, 0])

    is_marked = is_odd(nowcaster.held_out_, readings, votes=len(DETECTORS))
    # A forecast follows an odd reading, so the way back from it looks odd too.
    for row in np.flatnonzero(is_marked)[1:]:
        is_reversed = readings.errors[row] * readings.errors[row - 1] < 0
        if is_marked[row - 1] and is_reversed:
            is_marked[row] = False
    marked = judged.assign(actual_kw=kwp * readings.actual, expected_kw=kwp * readings.expected)
    return marked[is_marked]
