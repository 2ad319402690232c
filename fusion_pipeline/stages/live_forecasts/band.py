"""How far the rest of a day may lie from its forecast, by the same time of the earlier days."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.arrays import ratio
from fusion_pipeline.days import QUARTERS_PER_HOUR
from fusion_pipeline.fusion import conformal
from fusion_pipeline.fusion.intraday import Curves

# This share of the correction is added to the spreads, since a day that has surprised is less sure.
CORRECTION_SPREAD_SHARE = 1.0
# So many days on which the correction changed nothing are the prior of a step's narrowing.
NARROWING_PRIOR_DAYS = 5


class Corrected(NamedTuple):
    """Some days' curves, with their P10 and P90 before the correction and the forecast after it."""

    curves: Curves
    p10_kw: np.ndarray
    p90_kw: np.ndarray
    corrected_kw: np.ndarray

    def energy_after_kwh(self, power_kw: np.ndarray, from_h: float) -> np.ndarray:
        """By day: the energy from that time on. It is NaN if a step that counts is."""
        share = self.curves.share_after(from_h)
        return np.where(share > 0, share * power_kw, 0).sum(axis=-1) * self.curves.step_h

    def spreads_kwh(self, from_h: float) -> tuple[np.ndarray, np.ndarray]:
        """By day: the units in which an error down, and one up, is measured from that time on."""
        forecast_kw = self.curves.forecast_kw
        least_kw = conformal.LEAST_SPREAD_SHARE * self.curves.clear_kw
        added_kw = least_kw + CORRECTION_SPREAD_SHARE * np.abs(self.corrected_kw - forecast_kw)
        down_kw = np.fmax(forecast_kw - self.p10_kw, 0) + added_kw
        up_kw = np.fmax(self.p90_kw - forecast_kw, 0) + added_kw
        return self.energy_after_kwh(down_kw, from_h), self.energy_after_kwh(up_kw, from_h)


def offsets_kwh(today: Corrected, past: Corrected, from_h: float, levels: np.ndarray) -> np.ndarray:
    """By level: that quantile of today's energy from `from_h` on, less its forecast."""
    errors_kwh = past.energy_after_kwh(past.curves.errors_kw(past.corrected_kw), from_h)
    scores = conformal.scores(errors_kwh, *past.spreads_kwh(from_h))
    is_known = ~np.isnan(scores) & _has_readings(past)
    recent_scores = np.append(np.full(np.sum(~is_known), np.nan), scores[is_known])

    ascending = np.argsort(levels)
    spread_down_kwh, spread_up_kwh = today.spreads_kwh(from_h)
    [offsets] = conformal.offsets(
        recent_scores[None], spread_down_kwh, spread_up_kwh, levels[ascending]
    )
    return offsets[np.argsort(ascending)]


def narrowing(past: Corrected) -> np.ndarray:
    """By quarter: the share of its hour's error that the correction has left on earlier days."""
    curves = past.curves
    before_kw = np.abs(curves.measured_kw - curves.forecast_kw)
    after_kw = np.abs(curves.measured_kw - past.corrected_kw)
    day_count = np.sum(~np.isnan(before_kw), axis=0)
    left_share = ratio(np.nansum(after_kw, axis=0), np.nansum(before_kw, axis=0), otherwise=1)
    trust = day_count / (day_count + NARROWING_PRIOR_DAYS)
    return (1 - trust * (1 - left_share).clip(0)).repeat(QUARTERS_PER_HOUR)


def _has_readings(days: Corrected) -> np.ndarray:
    return ~np.isnan(days.curves.measured_kw).all(axis=-1)
