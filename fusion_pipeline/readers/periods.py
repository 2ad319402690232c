"""The periods that time stamps stand for."""

import numpy as np
import pandas as pd

from fusion_pipeline.days import HOUR

# A step this many times the usual one around it is a gap.
GAP_FACTOR = 1.5
_NEIGHBOURS = 5


def steps_to_next(stamps: pd.Series) -> tuple[pd.Series, pd.Series]:
    """For ascending stamps: the step to the next or, before a gap, the usual one; and `is_gap`.

    The usual step comes from the neighbouring rows, so a log may change its resolution.
    """
    to_next_s = -stamps.diff(-1).dt.total_seconds()
    before, after = (
        steps.rolling(_NEIGHBOURS, min_periods=1).quantile(0.5, interpolation="lower")
        for steps in (to_next_s.shift(1), to_next_s[::-1].shift(1))
    )
    after = after[::-1]
    is_gap = ~(to_next_s <= GAP_FACTOR * np.fmax(before, after).fillna(to_next_s))
    step_s = to_next_s.mask(is_gap, before.fillna(after).fillna(HOUR.total_seconds()))
    return pd.to_timedelta(step_s, unit="s").dt.as_unit("us"), is_gap


def periods(stamps: pd.Series, column: str) -> pd.DataFrame:
    """The periods that ascending stamps begin (`period_start`) or end (`period_end`)."""
    if column == "period_start":
        return pd.DataFrame(
            {"period_start": stamps, "period_end": stamps + steps_to_next(stamps)[0]}
        )
    origin = pd.Timestamp(0, tz="UTC")
    mirrored = origin - (stamps[::-1] - origin)
    return pd.DataFrame(
        {"period_start": stamps - steps_to_next(mirrored)[0][::-1], "period_end": stamps}
    )
