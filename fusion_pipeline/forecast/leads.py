"""How bold a forecast may be at a longer lead, and how wide its band is there.

A forecast's boldness is the share that it keeps of its distance from a typical day.

How uncertain a day is before its errors are known: by its sky, and by how far off it is.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.forecast import bands
from fusion_pipeline.fusion.history import DEFAULT_CLEARNESS, windows
from fusion_pipeline.util.arrays import conformal_quantile, ratio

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


# Hourly errors by lead in days, in % of capacity, as Open Climate Fix measured them on six solar
# farms in the UK. Climatology's was 14.5, which is taken to be reached on the eighth day.
PUBLISHED_ERRORS = {1: 8.8, 5: 13.1, 7: 14.3, 8: 14.5}
# By judgement, the published curve counts as so many of the roof's own days. An error's size
# shows sooner than the best boldness does.
ERROR_PRIOR_DAYS = 10
BOLDNESS_PRIOR_DAYS = 40
# A forecast that has not beaten climatology is taken to keep a little skill, whose odds are finite.
MAX_ERROR_SHARE = 0.95
_BOLDNESSES = np.linspace(0, 1, 101)


class LeadHistory(NamedTuple):
    """Earlier days in kWh, oldest first, with the bold forecast that each had at one lead."""

    actual_kwh: np.ndarray
    bold_kwh: np.ndarray
    climate_kwh: np.ndarray
    clear_kwh: np.ndarray


def moved_kwh(
    bold_kwh: np.ndarray, climate_kwh: np.ndarray, boldness: np.ndarray | float
) -> np.ndarray:
    """The forecast, moved toward a typical day. At a boldness of 1 not a digit changes."""
    return bold_kwh + (1 - boldness) * (climate_kwh - bold_kwh)


def published_error_share(lead_days: int) -> float:
    """The error at this lead, as a share of climatology's."""
    error = np.interp(lead_days, list(PUBLISHED_ERRORS), list(PUBLISHED_ERRORS.values()))
    return float(error) / max(PUBLISHED_ERRORS.values())


def own_error_share(past: LeadHistory, lead_days: int) -> float:
    """The same on the roof's own days at that lead, near the published while they are few."""
    error_kwh = np.abs(past.bold_kwh - past.actual_kwh).sum()
    climate_error_kwh = np.abs(past.climate_kwh - past.actual_kwh).sum()
    own = min(float(ratio(error_kwh, climate_error_kwh, otherwise=1)), MAX_ERROR_SHARE)
    return _drawn(own, len(past.actual_kwh), published_error_share(lead_days), ERROR_PRIOR_DAYS)


def prior_boldness(lead_days: int, usual_lead_days: int, usual_error_share: float) -> float:
    """The best boldness, if the error grows from its share at the usual lead as published.

    Errors grow until they level off at climatology's. So it is their odds against that level which
    grow by the published factor, and weather that is known well tomorrow is known for longer. The
    best boldness is the root of the share of the explained variance that is left.
    """
    published_share = published_error_share(lead_days)
    if published_share == 1:
        return 0
    growth = _odds(published_share) / _odds(published_error_share(usual_lead_days))
    usual_odds = _odds(usual_error_share)
    return float(np.sqrt((1 + usual_odds) / (1 + growth * usual_odds)))


def published_boldness(lead_days: int, usual_lead_days: int) -> float:
    """The same, on a roof whose errors are the published ones."""
    return prior_boldness(lead_days, usual_lead_days, published_error_share(usual_lead_days))


def learned_boldness(past: LeadHistory, prior: float) -> float:
    """The one that would have erred least, drawn toward the `prior` while the days are few."""
    candidates_kwh = moved_kwh(past.bold_kwh, past.climate_kwh, _BOLDNESSES[:, None])
    best = _BOLDNESSES[np.abs(candidates_kwh - past.actual_kwh).sum(axis=1).argmin()]
    return _drawn(best, len(past.actual_kwh), prior, BOLDNESS_PRIOR_DAYS)


def offsets_kwh(
    past: LeadHistory, boldness: float, forecast_kwh: float, clear_kwh: float, levels: np.ndarray
) -> np.ndarray:
    """By ascending level: that quantile less the forecast, by the errors at this boldness."""
    past_forecast_kwh = moved_kwh(past.bold_kwh, past.climate_kwh, boldness)
    errors_kwh = past.actual_kwh - past_forecast_kwh
    scores = bands.scores(errors_kwh, *_spreads_kwh(past_forecast_kwh, past.clear_kwh))
    padded_scores = np.append(np.full(bands.ENOUGH_ERRORS, np.nan), scores)
    spreads_kwh = _spreads_kwh(np.array([forecast_kwh]), np.array([clear_kwh]))
    [offsets] = bands.offsets(padded_scores[None], *spreads_kwh, levels)
    return offsets


def band_trust(past: LeadHistory) -> float:
    """How far `offsets_kwh` replace the band of the published curve: from 0 to 1."""
    return min(len(past.actual_kwh) / bands.ENOUGH_ERRORS, 1)


def _odds(error_share: float) -> float:
    """The variance that a forecast misses, over the variance that it explains."""
    return error_share**2 / (1 - error_share**2)


def _drawn(own: float, day_count: int, prior: float, prior_days: int) -> float:
    return (day_count * own + prior_days * prior) / (day_count + prior_days)


def _spreads_kwh(forecast_kwh: np.ndarray, clear_kwh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    least_kwh = bands.LEAST_SPREAD_SHARE * clear_kwh
    down_kwh, up_kwh = spreads_by_sky(forecast_kwh, ratio(forecast_kwh, clear_kwh))
    return down_kwh + least_kwh, up_kwh + least_kwh
