"""From which moment each day is seen."""

from dataclasses import dataclass
from datetime import date, datetime, time

import numpy as np
import pandas as pd

from fusion_pipeline.days import Days, local_moments
from fusion_pipeline.hours import micros

# Readings that end at most so long ago are fresh. That allows for an hourly log which comes late.
FRESH_READINGS_H = 1.5


@dataclass(frozen=True)
class Viewpoint:
    """Today is seen from `now`. In a replay, every day is seen from its own `replay_at`.

    `last_day` is the horizon's. One more day may be forecast after it, as a spare.
    """

    now: datetime
    last_day: date
    replay_at: time | None = None

    def moments_us(self, days: Days, timezone: str) -> np.ndarray:
        """For each day, the last moment whose weather and readings are known.

        For a day that is not live, that is the instant before it begins.
        """
        if self.replay_at is not None:
            return micros(local_moments(days.index, self.replay_at, timezone))
        edges_us = micros(days.edges(timezone))
        [now_us] = micros(pd.Series([self.now]))
        is_today = (edges_us[:-1] <= now_us) & (now_us < edges_us[1:])
        return np.where(is_today, now_us, edges_us[:-1] - 1)

    def remaining_from_h(self, moment_h: float, read_until_h: float | None) -> float:
        """Where the rest of a day begins: at the end of its readings if those are fresh.

        So what is given as produced was measured. A replay is scored from the moment itself.
        """
        if self.replay_at is not None or read_until_h is None:
            return moment_h
        return read_until_h if moment_h - read_until_h <= FRESH_READINGS_H else moment_h
