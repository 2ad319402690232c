"""The periods that a column of stamps stands for, and which of its steps are gaps."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.util.days import HOUR

# Both are set by judgement. A step over this many times the usual one around it is a gap: that
# lies halfway between a regular step and one with a row left out.
GAP_FACTOR = 1.5
# The usual step is the median of this many on one side, so that two gaps do not change it.
NEIGHBOUR_STEPS = 5


class Steps(NamedTuple):
    """For each stamp: the step to the next or, where `is_gap`, the usual step around it."""

    length: pd.Series
    is_gap: pd.Series


def steps_to_next(stamps: pd.Series) -> Steps:
    """The steps after ascending stamps. The last counts as a gap, and a lone stamp gets an hour.

    The usual step comes from the neighbouring rows, so a log may change its resolution.
    """
    to_next_s = -stamps.diff(-1).dt.total_seconds()
    usual_before_s = _median_of_earlier(to_next_s)
    usual_after_s = _median_of_earlier(to_next_s[::-1])[::-1]

    longer_usual_s = np.fmax(usual_before_s, usual_after_s).fillna(to_next_s)
    is_regular = to_next_s <= GAP_FACTOR * longer_usual_s
    usual_s = usual_before_s.fillna(usual_after_s).fillna(HOUR.total_seconds())
    length_s = to_next_s.where(is_regular, usual_s)
    length = pd.to_timedelta(length_s, unit="s").dt.as_unit("us")
    return Steps(length, is_gap=~is_regular)


def _median_of_earlier(steps_s: pd.Series) -> pd.Series:
    """Most steps equal those before them, so only the few after a change need a median."""
    previous_s = steps_s.shift(1)
    is_change = (previous_s != previous_s.shift(1)).to_numpy()
    is_near_change = np.convolve(is_change, np.ones(NEIGHBOUR_STEPS, bool))[: len(steps_s)]
    earlier = previous_s[is_near_change].rolling(NEIGHBOUR_STEPS, min_periods=1)
    # The lower median is a step that did occur, and not the mean of two.
    previous_s[is_near_change] = earlier.quantile(0.5, interpolation="lower").to_numpy()
    return previous_s


def periods(stamps: pd.Series, stamped_edge: str) -> pd.DataFrame:
    """`period_start` and `period_end`, of which the ascending `stamps` are the `stamped_edge`."""
    if stamped_edge == "period_start":
        ends = stamps + steps_to_next(stamps).length
        return pd.DataFrame({"period_start": stamps, "period_end": ends})

    # With time mirrored, the step to the previous stamp is the step to the next.
    origin = pd.Timestamp(0, tz="UTC")
    mirrored = origin - (stamps[::-1] - origin)
    starts = stamps - steps_to_next(mirrored).length[::-1]
    return pd.DataFrame({"period_start": starts, "period_end": stamps})
