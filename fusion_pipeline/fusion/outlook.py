"""How uncertain a day is before its errors are known: by its sky, and by how far off it is."""

import numpy as np

from fusion_pipeline.fusion.history import windows
from fusion_pipeline.fusion.imputation import DEFAULT_CLEARNESS
from fusion_pipeline.stats import conformal_quantile

# The spread by the sky is a base, plus a part for clouds that vanishes on a clear day. The
# conformal scores set a band's size, so these numbers give only its shape. They belong to the
# defaults that were chosen on the five sites of docs/accuracy.md.
BASE_SPREAD_DOWN = 0.25
BASE_SPREAD_UP = 0.15
CLOUD_SPREAD = 0.9
# The spreads divide by the clearness, so a darker day counts as this clear.
MIN_SPREAD_CLEARNESS = 0.1

# Climatology is the clearness of the last CLIMATE_DAYS known days. With too few of them, any
# clearness from zero to MAX_PRIOR_CLEARNESS is taken as equally likely. All are by judgement.
CLIMATE_DAYS = 60
MIN_CLIMATE_DAYS = 10
MAX_PRIOR_CLEARNESS = 1.2

# Even where climatology is narrower, a band without any skill is this much wider. By judgement.
LEAST_WIDENING = 1.5


def spreads_by_sky(
    forecast_kwh: np.ndarray, clearness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The spreads down and up in kWh, for a forecast that brings none of its own.

    A clear day can hardly get any better, and an overcast one has more to gain than to lose.
    """
    clearness = np.nan_to_num(clearness, nan=DEFAULT_CLEARNESS).clip(MIN_SPREAD_CLEARNESS, 1)
    cloudiness = 1 - clearness
    share_down = BASE_SPREAD_DOWN + CLOUD_SPREAD * clearness * np.sqrt(cloudiness)
    share_up = BASE_SPREAD_UP + CLOUD_SPREAD * clearness * cloudiness
    down_kwh = forecast_kwh / np.sqrt(clearness) * share_down
    up_kwh = forecast_kwh / clearness * share_up
    return down_kwh, up_kwh


def climatology_kwh(
    known_days: np.ndarray,
    clearness: np.ndarray,
    days: np.ndarray,
    clear_sky_kwh: np.ndarray,
    levels: np.ndarray,
) -> np.ndarray:
    """By day and level, in kWh: the clear sky times that quantile of the earlier days' clearness.

    `clearness` belongs to `known_days`, and `clear_sky_kwh` to `days`.
    """
    is_known = np.isfinite(clearness)
    recent = windows(known_days[is_known], clearness[is_known], days, CLIMATE_DAYS)
    has_too_few = np.isnan(recent[:, -MIN_CLIMATE_DAYS:]).any(axis=1, keepdims=True)
    observed = conformal_quantile(recent[:, None], levels)
    assumed = MAX_PRIOR_CLEARNESS * levels
    return clear_sky_kwh[:, None] * np.where(has_too_few, assumed, observed)


def widened(
    offsets: np.ndarray, climate_offsets: np.ndarray, levels: np.ndarray, boldness: np.ndarray
) -> np.ndarray:
    """By day and level: the day-ahead `offsets`, moved outward to climatology's as boldness falls.

    An offset is a quantile less the forecast. A day with no weather has a boldness of 0.
    """
    sides = np.sign(levels - 0.5)
    # A reach counts outward from the forecast. It is negative for a quantile on the other side.
    reach = sides * offsets
    climate_reach = sides * climate_offsets
    least_reach = np.maximum(LEAST_WIDENING * reach, reach)
    reach_without_skill = np.maximum(climate_reach, least_reach)
    skill_lost = 1 - boldness[:, None] ** 2
    # Errors add up in their squares.
    square = reach * np.abs(reach)
    square_without_skill = reach_without_skill * np.abs(reach_without_skill)
    widened_square = square + skill_lost * (square_without_skill - square)
    moved = offsets + sides * (_signed_root(widened_square) - _signed_root(square))
    return np.sort(moved, axis=1)


def _signed_root(values: np.ndarray) -> np.ndarray:
    return np.sign(values) * np.sqrt(np.abs(values))
