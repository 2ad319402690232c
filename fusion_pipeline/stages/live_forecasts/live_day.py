"""One day at a moment: what it has given, and what its readings make of the rest."""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.arrays import ratio
from fusion_pipeline.days import QUARTERS_PER_HOUR
from fusion_pipeline.fusion import intraday
from fusion_pipeline.fusion.intraday import Curves
from fusion_pipeline.stages.live_forecasts import band
from fusion_pipeline.stages.live_forecasts.band import Corrected
from fusion_pipeline.stages.live_forecasts.grid import QUARTER_H
from fusion_pipeline.stages.live_forecasts.past import Past
from fusion_pipeline.stages.live_forecasts.prospect import Prospect

# Both are shares of a clear day, set by judgement.
# A gap is filled at the level of the day's readings. So much energy at the forecast's own level is
# added to those, so that a few readings at dawn do not set it.
LEVEL_PRIOR_SHARE = 0.02
# If more than this is estimated of what is given as produced, the day is flagged.
MAX_UNREAD_SHARE = 0.05


class Readings(NamedTuple):
    """A day's mean power by quarter, NaN where it is unknown.

    `fine_kw` lacks what was shared out from a long interval, which cannot correct the next hours.
    """

    all_kw: np.ndarray
    fine_kw: np.ndarray

    @property
    def until_h(self) -> float | None:
        """When they end; None if there are none."""
        return _end_h(self.all_kw) or None


class LiveDay(NamedTuple):
    """As the fields of `Prospect`, with the day split into what is produced and what remains."""

    forecast_kw: np.ndarray
    quantiles_kw: np.ndarray
    total_kwh: float
    day_quantiles_kwh: np.ndarray
    produced_kwh: float
    remaining_kwh: float
    remaining_quantiles_kwh: np.ndarray
    lacks_readings: bool

    @classmethod
    def ahead(cls, day: Prospect) -> "LiveDay":
        """A day that has not begun."""
        return cls(
            forecast_kw=day.forecast_kw,
            quantiles_kw=day.quantiles_kw,
            total_kwh=float(day.total_kwh),
            day_quantiles_kwh=day.day_quantiles_kwh,
            produced_kwh=np.nan,
            remaining_kwh=float(day.total_kwh),
            remaining_quantiles_kwh=day.day_quantiles_kwh,
            lacks_readings=False,
        )


def live_day(
    day: Prospect, readings: Readings, past: Past, remaining_from_h: float, levels: np.ndarray
) -> LiveDay:
    """The day, whose rest begins at `remaining_from_h`. `levels` are those of its quantiles."""
    day = _with_limits_shown(day, readings)
    today, earlier = _corrected(day, readings, past)
    curves = today.curves
    read_until_h = readings.until_h or 0.0
    is_ahead = curves.starts_h >= read_until_h
    forecast_kw = np.where(is_ahead, today.corrected_kw[0], _with_gaps_filled_kw(day, readings))

    def after_kwh(power_kw: np.ndarray, from_h: float) -> float:
        return float(today.energy_after_kwh(power_kw, from_h))

    def quantiles_after_kwh(from_h: float) -> np.ndarray:
        rest_kwh = after_kwh(forecast_kw, from_h)
        # Until the sun is up, the day's own band holds. It rests on a whole year of errors.
        offsets_kwh = day.day_quantiles_kwh - day.total_kwh
        has_sun_risen = (day.clear_kw * curves.share_after(from_h) < day.clear_kw).any()
        if has_sun_risen:
            conformal_kwh = band.offsets_kwh(today, earlier, from_h, levels)
            offsets_kwh = np.where(np.isnan(offsets_kwh), np.nan, conformal_kwh)
        # A day that is beating its best so far has shown that it can, and is left its band.
        room_kwh = day.max_kwh - total_kwh if total_kwh <= day.max_kwh else np.inf
        most_kwh = min(rest_kwh + room_kwh, after_kwh(day.ceiling_kw, from_h))
        return (rest_kwh + offsets_kwh).clip(0, most_kwh)

    total_kwh = after_kwh(forecast_kw, 0)
    so_far_kwh = total_kwh - after_kwh(forecast_kw, read_until_h)
    remaining_kwh = after_kwh(forecast_kw, remaining_from_h)
    offsets_kw = (day.quantiles_kw - day.forecast_kw[:, None]) * band.narrowing(earlier)[:, None]
    offsets_kw = np.where(np.isnan(readings.all_kw)[:, None], offsets_kw, 0)
    ceiling_kw = np.maximum(day.ceiling_kw, forecast_kw)

    has_readings = readings.until_h is not None
    share_before = 1 - curves.share_after(remaining_from_h)
    unread_kw = day.clear_kw * np.isnan(readings.all_kw) * share_before
    return LiveDay(
        forecast_kw=forecast_kw,
        quantiles_kw=(forecast_kw[:, None] + offsets_kw).clip(0, ceiling_kw[:, None]),
        total_kwh=total_kwh,
        day_quantiles_kwh=so_far_kwh + quantiles_after_kwh(read_until_h),
        produced_kwh=total_kwh - remaining_kwh if has_readings else np.nan,
        remaining_kwh=remaining_kwh,
        remaining_quantiles_kwh=quantiles_after_kwh(remaining_from_h),
        lacks_readings=has_readings and unread_kw.sum() > MAX_UNREAD_SHARE * day.clear_kw.sum(),
    )


def _with_limits_shown(day: Prospect, readings: Readings) -> Prospect:
    """The day, with its ceiling raised to its best hour so far, as after an extension."""
    best_hour_kw = np.fmax.reduce(readings.fine_kw.reshape(-1, QUARTERS_PER_HOUR).mean(axis=1))
    return day._replace(ceiling_kw=np.fmax(day.ceiling_kw, best_hour_kw * (day.clear_kw > 0)))


def _corrected(day: Prospect, readings: Readings, past: Past) -> tuple[Corrected, Corrected]:
    """The day, corrected by its readings; and the earlier days, by theirs up to the same time."""
    weights = intraday.learned_weights(past.examples)
    origin_h = _end_h(readings.fine_kw)
    curves = Curves(day.forecast_kw[None], day.clear_kw[None], readings.fine_kw[None], QUARTER_H)
    corrected_kw = np.minimum(intraday.corrected_kw(curves, origin_h, weights), day.ceiling_kw)
    p10_kw, _, p90_kw = day.quantiles_kw.T
    past_corrected_kw = intraday.corrected_kw(past.curves, round(origin_h), weights)
    return (
        Corrected(curves, p10_kw[None], p90_kw[None], corrected_kw),
        Corrected(past.curves, past.p10_kw, past.p90_kw, past_corrected_kw),
    )


def _with_gaps_filled_kw(day: Prospect, readings: Readings) -> np.ndarray:
    """The readings and, where there are none, the forecast at their level."""
    is_read = ~np.isnan(readings.all_kw)
    prior_kw = LEVEL_PRIOR_SHARE * day.clear_kw.sum()
    read_kw = readings.all_kw[is_read].sum() + prior_kw
    expected_kw = day.forecast_kw[is_read].sum() + prior_kw
    estimate_kw = day.forecast_kw * ratio(read_kw, expected_kw, otherwise=1)
    return np.where(is_read, readings.all_kw, np.minimum(estimate_kw, day.ceiling_kw))


def _end_h(power_kw: np.ndarray) -> float:
    """When the last quarter with a value ends; 0 if none has one."""
    return QUARTER_H * (1 + np.flatnonzero(~np.isnan(power_kw)).max(initial=-1))
