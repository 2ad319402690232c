"""From hourly energy to a continuous curve of quarter hours, with each hour's energy kept.

The power is a shape, which has the sun's course and the edges of shade, times an index, which has
the clouds. Only the index is smoothed, by a moving mean after which each hour is restored.
The last axis of each array is the hours or the quarters of one day.
"""

from functools import reduce

import numpy as np

from fusion_pipeline.roof.limits import shared_out
from fusion_pipeline.util.arrays import Groups, ratio
from fusion_pipeline.util.days import QUARTERS_PER_HOUR

# On pvod-01 and pvod-08, doubling this or the next made the curve hardly any smoother.
ITERATIONS = 4
# A peak or a trough may go beyond its hour's index by this share of its smaller step.
ROUNDING_SHARE = 0.5
# By judgement, a quarter keeps this share of its hour's index, so that it can take what is clipped.
LEAST_INDEX_SHARE = 0.1


def smooth_kw(hourly_kwh: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Shares each hour out along `shape`, so that their ratio runs on from hour to hour.

    Args:
        hourly_kwh: Each hour's energy.
        shape: By quarter, in any unit. It is broadcast against the other axes of `hourly_kwh`.

    Returns:
        By quarter, the mean power in kW. An hour that is NaN stays so, and sways no other.
    """
    shape = np.where(_by_quarter(np.isnan(hourly_kwh)), 0, shape)
    hourly_shape = hourly_mean(shape)
    hourly_index = ratio(hourly_kwh, hourly_shape)
    room_below, room_above = _room(hourly_index)
    mean_index = _by_quarter(np.nan_to_num(hourly_index))

    # As in a least-squares fit of the power, dawn or shade then hardly sways the light beside it.
    weights = shape**2
    moving_weights = _moving_sum(weights)
    index = mean_index
    for _ in range(ITERATIONS):
        index = ratio(_moving_sum(index * weights), moving_weights, otherwise=0)
        smoothed_mean = ratio(hourly_mean(index * shape), hourly_shape, otherwise=0)
        deviation = np.where(shape > 0, index - _by_quarter(smoothed_mean), 0)
        # An hour's deviations are all scaled alike to fit its room, which keeps its energy.
        share_below = ratio(room_below, _of_hour(np.maximum, -deviation), otherwise=0)
        share_above = ratio(room_above, _of_hour(np.maximum, deviation), otherwise=0)
        kept_share = np.fmin(np.fmin(share_below, share_above), 1)
        index = mean_index + _by_quarter(kept_share) * deviation

    # Twilight may give some energy in an hour that has no shape.
    return np.where(_by_quarter(hourly_shape > 0), index * shape, _by_quarter(hourly_kwh))


def _room(hourly_index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By hour: how far the index of its quarters may lie below its own, and how far above.

    That is as far as the hours beside it. A peak or a trough may also be rounded. So steady hours
    stay flat, and do not ring beside a sharp change.
    """
    padded = _padded(hourly_index, np.nan)
    steps = np.nan_to_num([padded[..., :-2] - hourly_index, padded[..., 2:] - hourly_index])
    rounding = ROUNDING_SHARE * np.abs(steps).min(axis=0)
    room_below = np.maximum(-steps.min(axis=0), rounding)
    room_above = np.maximum(steps.max(axis=0), rounding)
    return np.minimum(room_below, (1 - LEAST_INDEX_SHARE) * hourly_index), room_above


def clipped_kw(power_kw: np.ndarray, limit_kw: np.ndarray) -> np.ndarray:
    """The quarters, with what is above the limit moved to the others of the same hour."""
    hours = Groups(np.arange(power_kw.size) // QUARTERS_PER_HOUR)
    flat_kw = power_kw.ravel()
    limits_kw = np.broadcast_to(limit_kw, power_kw.shape).ravel()
    return shared_out(hours.sum(flat_kw), flat_kw, limits_kw, hours).reshape(power_kw.shape)


def in_order_kw(p10_kw: np.ndarray, p50_kw: np.ndarray, p90_kw: np.ndarray) -> list[np.ndarray]:
    """Quantiles that were smoothed apart, with none above the next and each hour's energy kept."""

    def below_kw(lower_kw: np.ndarray, upper_kw: np.ndarray) -> np.ndarray:
        lower_kw = clipped_kw(lower_kw, upper_kw)
        # Where two quantiles are equal, rounding may leave the lower one on top.
        return np.where(lower_kw > upper_kw, upper_kw, lower_kw)

    p50_kw = below_kw(p50_kw, p90_kw)
    return [below_kw(p10_kw, p50_kw), p50_kw, p90_kw]


def interpolated_shares(hourly: np.ndarray) -> np.ndarray:
    """By day and quarter: straight lines between the hours that are not NaN; 1 if all are."""
    middles_h = np.arange(hourly.shape[-1]) + 0.5
    quarters_h = (np.arange(QUARTERS_PER_HOUR * len(middles_h)) + 0.5) / QUARTERS_PER_HOUR
    shares = np.ones((len(hourly), len(quarters_h)))
    for day, is_known in enumerate(~np.isnan(hourly)):
        if is_known.any():
            shares[day] = np.interp(quarters_h, middles_h[is_known], hourly[day, is_known])
    return shares


def hourly_mean(values: np.ndarray) -> np.ndarray:
    """The mean of each hour's quarters."""
    return _of_hour(np.add, values) / QUARTERS_PER_HOUR


def _by_quarter(hourly: np.ndarray) -> np.ndarray:
    return hourly.repeat(QUARTERS_PER_HOUR, axis=-1)


def _of_hour(combine: np.ufunc, values: np.ndarray) -> np.ndarray:
    """Each hour's quarters, combined. NumPy's own reduction is slow along so short an axis."""
    quarters = [values[..., first::QUARTERS_PER_HOUR] for first in range(QUARTERS_PER_HOUR)]
    return reduce(combine, quarters)


def _moving_sum(values: np.ndarray) -> np.ndarray:
    """Of each quarter and the two beside it."""
    padded = _padded(values, 0)
    return padded[..., :-2] + values + padded[..., 2:]


def _padded(values: np.ndarray, outside: float) -> np.ndarray:
    """With a step before the day and one after it."""
    edge = np.full((*values.shape[:-1], 1), outside)
    return np.concatenate([edge, values, edge], axis=-1)
