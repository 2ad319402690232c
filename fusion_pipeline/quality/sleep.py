"""Many inverters log nothing while they sleep. Those hours of low sun are zeros, and not gaps."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.frames import column_of
from fusion_pipeline.hours import by_day
from fusion_pipeline.quality.tracks import Track

# These three are set by judgement.
# An hour with less than this comes from an inverter that is waking up or falling asleep.
DROWSY_KWH_PER_KWP = 0.02
# An inverter may sleep through this share of a day's sunshine at each end, if it is drowsy there.
MAX_ASLEEP_SHARE = 0.15
# A log that begins or ends abruptly may lack no more than twilight.
TWILIGHT_SHARE = 0.01


def with_sleep(track: Track, hours: pd.DataFrame, kwp: float) -> Track:
    """`track`, in which the time that the inverter slept through is known, and has no energy."""
    days = by_day(hours)
    ghi_clear = column_of(hours, "ghi_clear")
    position = np.arange(len(hours))
    is_asleep_at_dawn = _is_asleep(track.energy_kwh, ghi_clear, days, kwp, outward=-position)
    is_asleep_at_dusk = _is_asleep(track.energy_kwh, ghi_clear, days, kwp, outward=position)
    is_asleep = is_asleep_at_dawn | is_asleep_at_dusk
    logged_kwh = np.nan_to_num(track.energy_kwh * track.known_share)
    return track._replace(
        energy_kwh=np.where(is_asleep, logged_kwh, track.energy_kwh),
        known_share=np.where(is_asleep, 1, track.known_share),
    )


def _is_asleep(
    energy_kwh: np.ndarray, ghi_clear: np.ndarray, days: Runs, kwp: float, outward: np.ndarray
) -> np.ndarray:
    """Whether the inverter slept in each hour, at the end of the day toward which `outward` rises.

    The outermost hour with production is included, since the inverter slept for the rest of it.
    """
    edge = days.max(np.where(energy_kwh > 0, outward, np.nan))[days.of_row]
    edge_kwh = days.sum(energy_kwh * (outward == edge))
    is_drowsy = edge_kwh < DROWSY_KWH_PER_KWP * kwp
    missed_share = ratio(days.sum(ghi_clear * (outward > edge)), days.sum(ghi_clear))
    has_slept = missed_share <= np.where(is_drowsy, MAX_ASLEEP_SHARE, TWILIGHT_SHARE)
    return (outward >= edge) & has_slept[days.of_row]
