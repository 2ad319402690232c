"""What the shape of each day's hourly curve shows."""

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.frames import column_of
from fusion_pipeline.hours import by_day, duration_h

# Both are set by judgement.
# The foot of a day's curve is what lies below this share of its peak.
FOOT_SHARE = 0.2
# Under less than this share of the day's highest clear sky, a curve is bent by the horizon.
HIGH_SUN_SHARE = 0.4


def roughness(energy_kwh: np.ndarray, hours: pd.DataFrame) -> np.ndarray:
    """How much each day's clearness bends from hour to hour, over its mean. Clear days are smooth.

    It is NaN without three measured hours in a row under a high sun.
    """
    days = by_day(hours)
    clear_kwh = column_of(hours, "clear_sky_kwh")
    is_sun_high = clear_kwh > HIGH_SUN_SHARE * days.max(clear_kwh)[days.of_row]
    clearness = np.where(is_sun_high, ratio(energy_kwh, clear_kwh), np.nan)
    bends = days.shifted(clearness, -1) - 2 * clearness + days.shifted(clearness, 1)
    return ratio(days.mean(np.abs(bends)), days.mean(clearness))


def inverter_share(
    power_kw: np.ndarray, day_kwh: np.ndarray, hours: pd.DataFrame, limit_kw: np.ndarray | float
) -> np.ndarray:
    """Each day's highest power over the inverters' stated limit, which is by hour.

    A day without a curve has at least its mean power under the sun.
    """
    days = by_day(hours)
    sunlit_h = days.sum(duration_h(hours) * (column_of(hours, "ghi_clear") > 0))
    highest_kw = np.fmax(days.max(power_kw), ratio(day_kwh, sunlit_h))
    return ratio(highest_kw, days.max(np.broadcast_to(limit_kw, len(hours))))


def noon_offset_h(energy_kwh: np.ndarray, clear_kwh: np.ndarray, days: Runs) -> np.ndarray:
    """How much later each day's output is centred than its clear sky, from -12 to 12 hours."""
    offset_h = _centre_h(energy_kwh, days) - _centre_h(clear_kwh, days)
    return (offset_h + 12) % 24 - 12


def _centre_h(energy_kwh: np.ndarray, days: Runs) -> np.ndarray:
    """The time around which each day's energy is centred, taken on the circle of the clock.

    Only the foot of the curve counts, which is diffuse light: shade and clouds barely move it.
    """
    peak_kwh = days.max(energy_kwh)[days.of_row]
    foot_kwh = np.minimum(energy_kwh, FOOT_SHARE * peak_kwh)
    angle = 2 * np.pi / 24 * days.positions()
    mean_angle = np.arctan2(days.sum(foot_kwh * np.sin(angle)), days.sum(foot_kwh * np.cos(angle)))
    return 24 / (2 * np.pi) * mean_angle
