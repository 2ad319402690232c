"""Signs that a whole log is misread, or at odds with its site's settings.

Each takes assessed days and gives a warning, or None. They run for every site of a fleet, so they
work on arrays.
"""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.quality.assessment import INVERTER_TOLERANCE, MIN_DAYS_ABOVE_INVERTER
from fusion_pipeline.util import arrays

# The thresholds of this module are set by judgement.

# Fewer days are no evidence against a whole log.
MIN_SUSPECT_DAYS = 3
# This is less than the hour by which a time zone is usually wrong.
MAX_NOON_OFFSET_H = 0.75
# A clock that ignores summer time is off for months, and right for the others. So the offset is
# judged over each stretch of this many bright days, and not over the whole log.
BRIGHT_DAYS = 21
# Clear days lie near 1, so beyond these it is the unit and not the weather.
CLEARNESS_RANGE = (0.005, 30.0)
# Overlapping files may differ by this share of a day's total.
MAX_DISAGREEMENT = 0.1
# A log looks curtailed if this share of a stretch of days does, and at least MIN_CURTAILED_DAYS.
# On the sites of docs/accuracy.md, clouds and shade reached 13 %.
CURTAILMENT_STRETCH_DAYS = 45
MIN_CURTAILED_DAY_SHARE = 0.17
MIN_CURTAILED_DAYS = 5


def shifted(days: pd.DataFrame) -> str | None:
    """A warning if output is centred well away from where the sun and the arrays put it."""
    offsets_h = days["noon_offset_h"].to_numpy(float)
    # No median can be too large unless a day is, which settles it for most logs.
    if not (np.abs(offsets_h) > MAX_NOON_OFFSET_H).any():
        return None

    has_offset = ~np.isnan(offsets_h) & (days["reason"] != "stuck_value").to_numpy()
    if has_offset.sum() < MIN_SUSPECT_DAYS:
        return None
    # Clouds move a day's centre far less when it is bright.
    is_bright = _is_bright(days["clearness"].to_numpy(float)[has_offset])
    if not is_bright.any():
        return None

    offset_h = _largest_median(offsets_h[has_offset][is_bright])
    if abs(offset_h) <= MAX_NOON_OFFSET_H:
        return None
    direction = "later" if offset_h > 0 else "earlier"
    return (
        f"the log looks shifted: output is centred {abs(offset_h):.1f} h {direction} "
        "than solar noon and the arrays suggest; check its time zone, and the azimuth"
    )


def _is_bright(clearness: np.ndarray) -> np.ndarray:
    """Whether each day is at least as clear as the median of the 2 * BRIGHT_DAYS around it."""
    before = np.full(BRIGHT_DAYS, np.nan)
    after = np.full(BRIGHT_DAYS - 1, np.nan)
    around = sliding_window_view(np.concatenate([before, clearness, after]), 2 * BRIGHT_DAYS)
    return clearness >= arrays.median(around)


def _largest_median(offsets_h: np.ndarray) -> float:
    """Of the medians of all stretches of BRIGHT_DAYS, the one that is furthest from zero."""
    stretches = sliding_window_view(offsets_h, min(len(offsets_h), BRIGHT_DAYS))
    medians_h = np.median(stretches, axis=1)
    return medians_h[np.abs(medians_h).argmax()]


def misscaled(days: pd.DataFrame) -> str | None:
    """A warning if the output is so low or so high that its unit must be wrong."""
    clearness = days["clearness"].to_numpy(float)
    clearness = clearness[clearness > 0]
    lowest, highest = CLEARNESS_RANGE
    low_days = np.count_nonzero(clearness < lowest)
    high_days = np.count_nonzero(clearness > highest)
    half_the_days = len(clearness) / 2
    # Snow or a dead inverter leaves a trickle for days, but rarely for most of them.
    if low_days > half_the_days:
        direction = "low"
    elif high_days > half_the_days or high_days >= MIN_SUSPECT_DAYS:
        direction = "high"
    else:
        return None
    return f"the log looks too {direction} by a factor of 1000; check its unit, and kwp"


def contradictory(days: pd.DataFrame) -> str | None:
    """A warning if overlapping files give different totals for a day."""
    differing_days = np.count_nonzero(days["disagreement"].to_numpy(float) > MAX_DISAGREEMENT)
    if differing_days == 0:
        return None
    return (
        f"overlapping files disagree on {differing_days} of the days, and only one counts; if "
        "they are different inverters, give each an `inverter` name under [[sites.<name>.files]]"
    )


def curtailed(days: pd.DataFrame) -> str | None:
    """A warning if output often stays flat under a rising or falling sun."""
    is_evident = days["looks_held_back"].to_numpy(bool)[days["peak_kw"].notna().to_numpy()]
    if is_evident.sum() < MIN_CURTAILED_DAYS:
        return None
    stretch_days = min(len(is_evident), CURTAILMENT_STRETCH_DAYS)
    most_days = sliding_window_view(is_evident, stretch_days).sum(axis=1).max()
    if most_days < max(MIN_CURTAILED_DAY_SHARE * stretch_days, MIN_CURTAILED_DAYS):
        return None
    return (
        f"the log looks curtailed on {is_evident.sum()} of the days; set `curtailed = true` to "
        "forecast what the roof could give. If it is the inverter's own limit, state "
        "`inverter_kw`; if it is shade, `curtailed = false`"
    )


def above_inverter(days: pd.DataFrame) -> str | None:
    """A warning if the log keeps exceeding what the stated inverters let through."""
    shares = days["inverter_share"].to_numpy(float)[days["is_usable"].to_numpy(bool)]
    shares = shares[shares > INVERTER_TOLERANCE]
    if len(shares) < MIN_DAYS_ABOVE_INVERTER:
        return None
    return (
        f"the log exceeds `inverter_kw` on {len(shares)} of the days, up to {shares.max():.1f} "
        "times, so it does not limit the forecast; correct it, or drop it if the log is of the DC "
        "side"
    )


def log_problems(days: pd.DataFrame) -> list[str]:
    """The warnings of all the rules above, on rows of `daily_production`."""
    rules = (shifted, misscaled, contradictory, curtailed, above_inverter)
    return [warning for rule in rules if (warning := rule(days))]
