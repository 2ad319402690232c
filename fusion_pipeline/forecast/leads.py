"""Later days' forecasts have less skill, so they are shrunk toward climatology, in wider bands.

The raw forecast is made as if at the usual lead, which is the one that the roof's model has learned
at. Its weight against climatology is 1 less the shrinkage, and is stored as `boldness`. Weight and
band start from a published curve of errors, and the roof's own errors at each lead take over.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.forecast import bands
from fusion_pipeline.fusion.history import windows
from fusion_pipeline.util.arrays import (
    conformal_quantile,
    count,
    looked_up,
    median,
    quantile,
    ratio,
    windows_before,
)

# Climatology is the clearness of the last CLIMATE_DAYS known days. With too few of them, any
# clearness from zero to MAX_PRIOR_CLEARNESS is taken as equally likely. All are by judgement.
CLIMATE_DAYS = 60
MIN_CLIMATE_DAYS = 10
MAX_PRIOR_CLEARNESS = 1.2
# A year holds every season.
RECORD_DAYS = 365
# The usual lead is the shortest that this share of the valid days reach. By judgement.
USUAL_LEAD_SHARE = 0.1
# With fewer days of production, earlier forecasts help to say what is typical. By judgement.
MIN_TRAINING_DAYS = 10
# The last days lag behind the season, so those that followed a year ago count too. That took 0.3 to
# 0.4 points off the error of a typical day, on four sites of docs/accuracy.md with years of days.
COMING_DAYS = 30

# Even where climatology is narrower, a band without any skill is this much wider. By judgement.
LEAST_WIDENING = 1.5

# Hourly errors by lead in days, in % of capacity, as Open Climate Fix measured them on six solar
# farms in the UK. Climatology's was 14.5, which is taken to be reached on the eighth day.
PUBLISHED_ERRORS = {1: 8.8, 5: 13.1, 7: 14.3, 8: 14.5}
# By judgement, the published curve counts as so many of the roof's own days. An error's size
# shows sooner than the best weight does.
ERROR_PRIOR_DAYS = 10
WEIGHT_PRIOR_DAYS = 40
# A forecast that has not beaten climatology is taken to keep a little skill, whose odds are finite.
MAX_ERROR_SHARE = 0.95
_RAW_WEIGHTS = np.linspace(0, 1, 101)


class LeadHistory(NamedTuple):
    """Earlier days in kWh, oldest first, with the raw forecast that each had at one lead."""

    actual_kwh: np.ndarray
    raw_kwh: np.ndarray
    climate_kwh: np.ndarray
    clear_kwh: np.ndarray


class LeadRecord(NamedTuple):
    """The valid days, normalised. `own` has the forecast that each had at its `own_lead_days`.

    `physics_kwh` is by day and by lead from 1.
    """

    days: np.ndarray
    own: LeadHistory
    own_lead_days: np.ndarray
    physics_kwh: np.ndarray

    def before(self, day: int, lead_days: int) -> LeadHistory:
        """Those of the RECORD_DAYS before `day` that have a forecast at this lead.

        The model is not run on old weather. A day's own forecast is moved by the difference in the
        physics, as far as the forecasts have followed the physics on these days.
        """
        rows = slice(*np.searchsorted(self.days, [day - RECORD_DAYS, day]))
        own = LeadHistory(*(values[rows] for values in self.own))
        own_lead_days = self.own_lead_days[rows]
        own_physics_kwh = self._physics_kwh(rows, own_lead_days)
        physics_kwh = self._physics_kwh(rows, np.full_like(own_lead_days, lead_days))
        slope = _slope(own_physics_kwh / own.clear_kwh, own.raw_kwh / own.clear_kwh)
        moved_kwh = np.maximum(own.raw_kwh + slope * (physics_kwh - own_physics_kwh), 0)
        raw_kwh = np.where(own_lead_days == lead_days, own.raw_kwh, moved_kwh)
        return LeadHistory(
            *(values[~np.isnan(raw_kwh)] for values in own._replace(raw_kwh=raw_kwh))
        )

    def raw_weight(self, day: int, lead_days: int, usual_lead_days: int) -> float:
        """The weight of the raw forecast for this day number, by the days before it."""
        error_share = own_error_share(self.before(day, usual_lead_days), usual_lead_days)
        prior = prior_raw_weight(lead_days, usual_lead_days, error_share)
        return learned_raw_weight(self.before(day, lead_days), prior)

    def _physics_kwh(self, rows: slice, lead_days: np.ndarray) -> np.ndarray:
        is_of_lead = 1 + np.arange(self.physics_kwh.shape[1]) == lead_days[:, None]
        return np.fmax.reduce(np.where(is_of_lead, self.physics_kwh[rows], np.nan), axis=1)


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


def typical_clearness(
    known_days: np.ndarray, actual: np.ndarray, forecast: np.ndarray, days: np.ndarray
) -> np.ndarray:
    """For each of `days`: the season's median clearness, which its forecast is shrunk toward.

    `actual` and `forecast` are the clearness of `known_days`. The forecasts fill in at first.
    """
    a_year_ago = looked_up(known_days, actual, days[:, None] - RECORD_DAYS + np.arange(COMING_DAYS))
    observed = np.hstack([_recent(known_days, actual, days, CLIMATE_DAYS), a_year_ago])
    guessed = _recent(known_days, np.where(np.isnan(actual), forecast, actual), days, CLIMATE_DAYS)
    return np.where(count(observed) >= MIN_TRAINING_DAYS, median(observed), median(guessed))


def usual_leads(known_days: np.ndarray, lead_days: np.ndarray, days: np.ndarray) -> np.ndarray:
    """For each of `days`: the usual lead, by the `lead_days` of the valid days; 1 without any."""
    usual = quantile(_recent(known_days, lead_days, days, RECORD_DAYS), USUAL_LEAD_SHARE)
    return np.nan_to_num(usual, nan=1).astype(int)


def widened(
    offsets: np.ndarray, climate_offsets: np.ndarray, levels: np.ndarray, raw_weight: np.ndarray
) -> np.ndarray:
    """Widens the usual lead's band toward climatology's, by the variance that is not explained.

    Args:
        offsets: By day and level, the quantile less the forecast, in kWh.
        climate_offsets: The same for the quantiles of climatology.
        levels: The probabilities of the quantiles, ascending.
        raw_weight: By day, from 1 at the usual lead to 0 without any skill.

    Returns:
        The widened offsets. The rule is by judgement.
    """
    sides = np.sign(levels - 0.5)
    # A reach counts outward from the forecast. It is negative for a quantile on the other side.
    reach = sides * offsets
    climate_reach = sides * climate_offsets
    least_reach = np.maximum(LEAST_WIDENING * reach, reach)
    reach_without_skill = np.maximum(climate_reach, least_reach)
    skill_lost = 1 - raw_weight[:, None] ** 2
    # Errors add up in their squares.
    square = reach * np.abs(reach)
    square_without_skill = reach_without_skill * np.abs(reach_without_skill)
    widened_square = square + skill_lost * (square_without_skill - square)
    moved = offsets + sides * (_signed_root(widened_square) - _signed_root(square))
    return np.sort(moved, axis=1)


def _signed_root(values: np.ndarray) -> np.ndarray:
    return np.sign(values) * np.sqrt(np.abs(values))


def shrink_to_climatology(
    raw_kwh: np.ndarray, climate_kwh: np.ndarray, raw_weight: np.ndarray | float
) -> np.ndarray:
    """The weighted mean of both, in kWh. At a `raw_weight` of 1 not a digit changes."""
    return raw_kwh + (1 - raw_weight) * (climate_kwh - raw_kwh)


def _published_error_share(lead_days: int) -> float:
    """The error at this lead, as a share of climatology's."""
    error = np.interp(lead_days, list(PUBLISHED_ERRORS), list(PUBLISHED_ERRORS.values()))
    return float(error) / max(PUBLISHED_ERRORS.values())


def own_error_share(past: LeadHistory, lead_days: int) -> float:
    """The same on the roof's own days at that lead, near the published while they are few."""
    error_kwh = np.abs(past.raw_kwh - past.actual_kwh).sum()
    climate_error_kwh = np.abs(past.climate_kwh - past.actual_kwh).sum()
    own = min(float(ratio(error_kwh, climate_error_kwh, otherwise=1)), MAX_ERROR_SHARE)
    return _drawn(own, len(past.actual_kwh), _published_error_share(lead_days), ERROR_PRIOR_DAYS)


def prior_raw_weight(lead_days: int, usual_lead_days: int, usual_error_share: float) -> float:
    """The best weight, if the error grows from its share at the usual lead as published.

    Errors grow until they level off at climatology's. So it is their odds against that level which
    grow by the published factor, and weather that is known well tomorrow is known for longer. The
    best weight is the root of the share of the explained variance that is left.
    """
    published_share = _published_error_share(lead_days)
    if published_share == 1:
        return 0
    growth = _odds(published_share) / _odds(_published_error_share(usual_lead_days))
    usual_odds = _odds(usual_error_share)
    return float(np.sqrt((1 + usual_odds) / (1 + growth * usual_odds)))


def published_raw_weight(lead_days: int, usual_lead_days: int) -> float:
    """The same, on a roof whose errors are the published ones."""
    return prior_raw_weight(lead_days, usual_lead_days, _published_error_share(usual_lead_days))


def learned_raw_weight(past: LeadHistory, prior: float) -> float:
    """The weight that would have erred least, drawn toward the `prior` while the days are few."""
    candidates_kwh = shrink_to_climatology(past.raw_kwh, past.climate_kwh, _RAW_WEIGHTS[:, None])
    best = _RAW_WEIGHTS[np.abs(candidates_kwh - past.actual_kwh).sum(axis=1).argmin()]
    return _drawn(best, len(past.actual_kwh), prior, WEIGHT_PRIOR_DAYS)


def offsets_kwh(
    past: LeadHistory, raw_weight: float, forecast_kwh: float, clear_kwh: float, levels: np.ndarray
) -> np.ndarray:
    """By ascending level: that quantile less the forecast, by the errors at this weight."""
    past_forecast_kwh = shrink_to_climatology(past.raw_kwh, past.climate_kwh, raw_weight)
    errors_kwh = past.actual_kwh - past_forecast_kwh
    scores = bands.scores(errors_kwh, *_spreads_kwh(past_forecast_kwh, past.clear_kwh))
    padded_scores = np.append(np.full(bands.ENOUGH_ERRORS, np.nan), scores)
    spreads_kwh = _spreads_kwh(np.array([forecast_kwh]), np.array([clear_kwh]))
    [offsets] = bands.offsets(padded_scores[None], *spreads_kwh, levels)
    return offsets


def band_trust(past: LeadHistory) -> float:
    """How far `offsets_kwh` replace the band of the published curve: from 0 to 1."""
    return min(len(past.actual_kwh) / bands.ENOUGH_ERRORS, 1)


def _slope(x: np.ndarray, y: np.ndarray) -> float:
    """Of the least-squares line through the known points; 1 if they give none."""
    is_known = ~np.isnan(x)
    if not is_known.any():
        return 1
    deviations = x[is_known] - x[is_known].mean()
    return float(ratio((deviations * y[is_known]).sum(), (deviations**2).sum(), otherwise=1))


def _recent(known_days: np.ndarray, values: np.ndarray, days: np.ndarray, size: int) -> np.ndarray:
    """For each of `days`, the last `size` values of the year before it that are not NaN."""
    is_known = ~np.isnan(values)
    return windows_before(known_days[is_known], values[is_known], days, size, RECORD_DAYS)


def _odds(error_share: float) -> float:
    """The variance that a forecast misses, over the variance that it explains."""
    return error_share**2 / (1 - error_share**2)


def _drawn(own: float, day_count: int, prior: float, prior_days: int) -> float:
    return (day_count * own + prior_days * prior) / (day_count + prior_days)


def _spreads_kwh(forecast_kwh: np.ndarray, clear_kwh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    least_kwh = bands.LEAST_SPREAD_SHARE * clear_kwh
    down_kwh, up_kwh = bands.spreads_by_sky(forecast_kwh, ratio(forecast_kwh, clear_kwh))
    return down_kwh + least_kwh, up_kwh + least_kwh
