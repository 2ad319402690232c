"""How bold a forecast may be at a longer lead, and how wide its band is there.

A forecast's boldness is the share that it keeps of its distance from a typical day.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.arrays import ratio
from fusion_pipeline.fusion import conformal
from fusion_pipeline.fusion.outlook import spreads_by_sky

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


class Past(NamedTuple):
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


def own_error_share(past: Past, lead_days: int) -> float:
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


def learned_boldness(past: Past, prior: float) -> float:
    """The one that would have erred least, drawn toward the `prior` while the days are few."""
    candidates_kwh = moved_kwh(past.bold_kwh, past.climate_kwh, _BOLDNESSES[:, None])
    best = _BOLDNESSES[np.abs(candidates_kwh - past.actual_kwh).sum(axis=1).argmin()]
    return _drawn(best, len(past.actual_kwh), prior, BOLDNESS_PRIOR_DAYS)


def offsets_kwh(
    past: Past, boldness: float, forecast_kwh: float, clear_kwh: float, levels: np.ndarray
) -> np.ndarray:
    """By ascending level: that quantile less the forecast, by the errors at this boldness."""
    past_forecast_kwh = moved_kwh(past.bold_kwh, past.climate_kwh, boldness)
    errors_kwh = past.actual_kwh - past_forecast_kwh
    scores = conformal.scores(errors_kwh, *_spreads_kwh(past_forecast_kwh, past.clear_kwh))
    padded_scores = np.append(np.full(conformal.ENOUGH_ERRORS, np.nan), scores)
    spreads_kwh = _spreads_kwh(np.array([forecast_kwh]), np.array([clear_kwh]))
    [offsets] = conformal.offsets(padded_scores[None], *spreads_kwh, levels)
    return offsets


def band_trust(past: Past) -> float:
    """How far `offsets_kwh` replace the band of the published curve: from 0 to 1."""
    return min(len(past.actual_kwh) / conformal.ENOUGH_ERRORS, 1)


def _odds(error_share: float) -> float:
    """The variance that a forecast misses, over the variance that it explains."""
    return error_share**2 / (1 - error_share**2)


def _drawn(own: float, day_count: int, prior: float, prior_days: int) -> float:
    return (day_count * own + prior_days * prior) / (day_count + prior_days)


def _spreads_kwh(forecast_kwh: np.ndarray, clear_kwh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    least_kwh = conformal.LEAST_SPREAD_SHARE * clear_kwh
    down_kwh, up_kwh = spreads_by_sky(forecast_kwh, ratio(forecast_kwh, clear_kwh))
    return down_kwh + least_kwh, up_kwh + least_kwh
