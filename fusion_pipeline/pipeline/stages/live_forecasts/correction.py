"""Corrects the rest of a day by its readings so far.

Its band comes from the errors that the same correction made, at that time, on the earlier days.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.forecast import bands, intraday
from fusion_pipeline.forecast.intraday import Curves
from fusion_pipeline.forecast.quarters import interpolated_shares
from fusion_pipeline.pipeline.stages.live_forecasts.history import QUARTER_H, HourlyHistory
from fusion_pipeline.pipeline.stages.live_forecasts.weather import UpdatedForecast
from fusion_pipeline.util.arrays import ratio
from fusion_pipeline.util.days import QUARTERS_PER_HOUR

# This share of the correction is added to the spreads, since a day that has surprised is less sure.
CORRECTION_SPREAD_SHARE = 1.0
# So many days on which the correction changed nothing are the prior of a step's narrowing.
NARROWING_PRIOR_DAYS = 5
# The spreads are the hours' own P10 and P90, as a model's are, so the scores are like the day's.
SCORE_PRIOR = bands.WEATHER_PRIOR._replace(size=bands.ENOUGH_ERRORS)

# Both are shares of a clear day, set by judgement.
# A gap is filled at the level of the day's readings. So much energy at the forecast's own level is
# added to those, so that a few readings at dawn do not set it.
LEVEL_PRIOR_SHARE = 0.02
# If more than this is estimated of what is given as produced, the day is flagged.
MAX_UNREAD_SHARE = 0.05


class _Corrected(NamedTuple):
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
        least_kw = bands.LEAST_SPREAD_SHARE * self.curves.clear_kw
        added_kw = least_kw + CORRECTION_SPREAD_SHARE * np.abs(self.corrected_kw - forecast_kw)
        down_kw = np.fmax(forecast_kw - self.p10_kw, 0) + added_kw
        up_kw = np.fmax(self.p90_kw - forecast_kw, 0) + added_kw
        return self.energy_after_kwh(down_kw, from_h), self.energy_after_kwh(up_kw, from_h)


def _conformal_offsets_kwh(
    today: _Corrected, past: _Corrected, from_h: float, levels: np.ndarray
) -> np.ndarray:
    """By level: that quantile of today's energy from `from_h` on, less its forecast."""
    errors_kwh = past.energy_after_kwh(past.curves.errors_kw(past.corrected_kw), from_h)
    scores = bands.scores(errors_kwh, *past.spreads_kwh(from_h))
    is_known = ~np.isnan(scores) & _has_readings(past)
    recent_scores = np.append(np.full(np.sum(~is_known), np.nan), scores[is_known])

    ascending = np.argsort(levels)
    spread_down_kwh, spread_up_kwh = today.spreads_kwh(from_h)
    [offsets] = bands.offsets(
        recent_scores[None], spread_down_kwh, spread_up_kwh, levels[ascending], SCORE_PRIOR
    )
    return offsets[np.argsort(ascending)]


def _narrowing(past: _Corrected) -> np.ndarray:
    """By quarter: the share of its hour's error that the correction has left on earlier days."""
    curves = past.curves
    before_kw = np.abs(curves.measured_kw - curves.forecast_kw)
    after_kw = np.abs(curves.measured_kw - past.corrected_kw)
    day_count = np.sum(~np.isnan(before_kw), axis=0)
    left_share = ratio(np.nansum(after_kw, axis=0), np.nansum(before_kw, axis=0), otherwise=1)
    trust = day_count / (day_count + NARROWING_PRIOR_DAYS)
    narrowing = 1 - trust * (1 - left_share).clip(0)
    return interpolated_shares(narrowing[None])[0]


def _has_readings(days: _Corrected) -> np.ndarray:
    return ~np.isnan(days.curves.measured_kw).all(axis=-1)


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
    """Like `UpdatedForecast`, with the day split into what is produced and what remains."""

    forecast_kw: np.ndarray
    quantiles_kw: np.ndarray
    total_kwh: float
    day_quantiles_kwh: np.ndarray
    produced_kwh: float
    remaining_kwh: float
    remaining_quantiles_kwh: np.ndarray
    lacks_readings: bool

    @classmethod
    def ahead(cls, day: UpdatedForecast) -> "LiveDay":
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
    day: UpdatedForecast,
    readings: Readings,
    past: HourlyHistory,
    remaining_from_h: float,
    levels: np.ndarray,
) -> LiveDay:
    """One day that has begun, as its readings so far show it.

    Args:
        day: Its forecast by the newest weather.
        readings: Its power so far.
        past: The earlier days, which give the correction's weights and the band.
        remaining_from_h: Where its rest begins, in hours since its start.
        levels: The probabilities of its DAY_QUANTILES.

    Returns:
        Its power by quarter in kW, and its energies in kWh.
    """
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
            conformal_kwh = _conformal_offsets_kwh(today, earlier, from_h, levels)
            offsets_kwh = np.where(np.isnan(offsets_kwh), np.nan, conformal_kwh)
        # A day that is beating its best so far has shown that it can, and is left its band.
        room_kwh = day.max_kwh - total_kwh if total_kwh <= day.max_kwh else np.inf
        most_kwh = min(rest_kwh + room_kwh, after_kwh(day.ceiling_kw, from_h))
        return (rest_kwh + offsets_kwh).clip(0, most_kwh)

    total_kwh = after_kwh(forecast_kw, 0)
    so_far_kwh = total_kwh - after_kwh(forecast_kw, read_until_h)
    remaining_kwh = after_kwh(forecast_kw, remaining_from_h)
    offsets_kw = (day.quantiles_kw - day.forecast_kw[:, None]) * _narrowing(earlier)[:, None]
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


def _with_limits_shown(day: UpdatedForecast, readings: Readings) -> UpdatedForecast:
    """The day, with its ceiling raised to its best hour so far, as after an extension."""
    best_hour_kw = np.fmax.reduce(readings.fine_kw.reshape(-1, QUARTERS_PER_HOUR).mean(axis=1))
    return day._replace(ceiling_kw=np.fmax(day.ceiling_kw, best_hour_kw * (day.clear_kw > 0)))


def _corrected(
    day: UpdatedForecast, readings: Readings, past: HourlyHistory
) -> tuple[_Corrected, _Corrected]:
    """The day, corrected by its readings; and the earlier days, by theirs up to the same time."""
    weights = intraday.learned_weights(past.examples)
    usual_error = intraday.usual_error_of(past.curves)
    last_reading_h = _end_h(readings.fine_kw)
    curves = Curves(day.forecast_kw[None], day.clear_kw[None], readings.fine_kw[None], QUARTER_H)
    corrected_kw = np.minimum(
        intraday.corrected_kw(curves, last_reading_h, weights, usual_error), day.ceiling_kw
    )
    p10_kw, _, p90_kw = day.quantiles_kw.T
    past_corrected_kw = intraday.corrected_kw(
        past.curves, round(last_reading_h), weights, usual_error
    )
    return (
        _Corrected(curves, p10_kw[None], p90_kw[None], corrected_kw),
        _Corrected(past.curves, past.p10_kw, past.p90_kw, past_corrected_kw),
    )


def _with_gaps_filled_kw(day: UpdatedForecast, readings: Readings) -> np.ndarray:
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
