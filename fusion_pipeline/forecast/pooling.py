"""Pools Fusion's own forecast of a day with outside ones, by their record on the roof.

Each outside forecast is first freed of its bias. The weights are then those of least error variance
(Bates and Granger 1969), with none below zero. They allow for errors that go together, so a
forecaster that is given twice counts once. The constants were chosen on made-up forecasters, laid
on the sites of docs/accuracy.md.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.fusion.history import recency_weights
from fusion_pipeline.util.arrays import ratio

# A year holds every season.
RECORD_DAYS = 365
# In days. A bias moves with the season, as the shade does, and skill moves more slowly.
BIAS_HALF_LIFE = 45
SKILL_HALF_LIFE = 90
# After so many days, half of a forecaster's lack or excess of contrast is corrected.
CONTRAST_PRIOR_DAYS = 40
MAX_CONTRAST_FACTOR = 2.0
# A newcomer starts with so many days' errors, each thrice Fusion's, and must earn its weight.
ERROR_PRIOR_DAYS = 3
PRIOR_ERROR_RATIO = 3.0
# Fusion's error on such a day, as a share of the clear sky.
PRIOR_ERROR_SHARE = 0.08
# A forecaster can break overnight. So its last days count instead, if they are this much worse.
RECENT_HALF_LIFE = 3
RECENT_MARGIN = 1.5
# Forecasters share their weather models, so their errors go together until the record says not.
PRIOR_CORRELATION = 0.7
CORRELATION_PRIOR_DAYS = 60
# Correlations from different days may not fit together. This floor makes them a true matrix.
MIN_EIGENVALUE = 0.02


class Record(NamedTuple):
    """The RECORD_DAYS before a day, in kWh at a performance index of 1; NaN where not known.

    `given_kwh` and `corrected_kwh` have a column for each outside forecaster.
    """

    actual_kwh: np.ndarray
    clear_kwh: np.ndarray
    own_kwh: np.ndarray
    given_kwh: np.ndarray
    corrected_kwh: np.ndarray


class Pool(NamedTuple):
    """A day's pooled forecast. The arrays are by outside forecaster.

    `spread_factor` is the usual error over that of Fusion's alone. `disagreement_kwh` is how far
    the day's forecasts lie from the pooled one, as a weighted mean.
    """

    kwh: float
    spread_factor: float
    disagreement_kwh: float
    corrected_kwh: np.ndarray
    weights: np.ndarray


def pool(record: Record, own_kwh: float, given_kwh: np.ndarray, clear_kwh: float) -> Pool:
    """Pools one day's forecasts.

    Args:
        record: The earlier days, for those forecasters alone that have given this one.
        own_kwh: Fusion's forecast. It is NaN without weather, and then a typical day stands in.
        given_kwh: By forecaster, as it was given.
        clear_kwh: What the roof gives under a clear sky.
    """
    corrected_kwh = without_bias(record, given_kwh, clear_kwh)
    has_own = not np.isnan(own_kwh)
    prior_ratio = PRIOR_ERROR_RATIO if has_own else 1 / PRIOR_ERROR_RATIO
    earlier_own_kwh = record.own_kwh
    if not has_own:
        clearness = _typical_clearness(record)
        earlier_own_kwh = clearness * record.clear_kwh
        own_kwh = np.nan_to_num(clearness * clear_kwh, nan=corrected_kwh.mean())

    # From here on, Fusion's own forecast is the first of the forecasters.
    earlier_kwh = np.column_stack([earlier_own_kwh, record.corrected_kwh])
    errors_kwh = earlier_kwh - record.actual_kwh[:, None]
    prior_ratios = np.append(1, np.full(len(given_kwh), prior_ratio))
    usual_ratios = _error_ratios(errors_kwh, SKILL_HALF_LIFE, prior_ratios, clear_kwh)
    recent_ratios = _error_ratios(errors_kwh, RECENT_HALF_LIFE, usual_ratios, clear_kwh)
    error_ratios = np.maximum(usual_ratios, recent_ratios / RECENT_MARGIN)
    weights, expected_ratio = _least_variance(
        _correlations(errors_kwh / usual_ratios), error_ratios
    )

    # The priors make the weights cautious. The band needs what such weights have really gained.
    pooled_errors_kwh = np.where(weights > 0, weights * errors_kwh, 0).sum(axis=1)
    both_kwh = np.column_stack([errors_kwh[:, 0], pooled_errors_kwh])
    _, pooled_ratio = _error_ratios(both_kwh, SKILL_HALF_LIFE, expected_ratio, clear_kwh)
    forecasts_kwh = np.append(own_kwh, corrected_kwh)
    pooled_kwh = (weights * forecasts_kwh).sum()
    return Pool(
        kwh=pooled_kwh,
        spread_factor=pooled_ratio if has_own else 1.0,
        disagreement_kwh=(weights * np.abs(forecasts_kwh - pooled_kwh)).sum(),
        corrected_kwh=corrected_kwh,
        weights=weights[1:],
    )


def without_bias(record: Record, given_kwh: np.ndarray, clear_kwh: float) -> np.ndarray:
    """By forecaster: its forecast, brought to the roof's mean and to its contrast.

    The contrast is how far bright and dull days lie from a typical one. A regression on production
    would flatten each forecast by its own error, and the pool of them far too much.
    """
    is_known = ~np.isnan(record.given_kwh + record.actual_kwh[:, None])

    def sums(kwh: np.ndarray, half_life: float) -> np.ndarray:
        return _recent_sums(np.where(is_known, kwh, 0), half_life)

    actual_kwh = record.actual_kwh[:, None]
    actual_sum_kwh = sums(actual_kwh, BIAS_HALF_LIFE)
    # A clear day without bias, halved with each real one, keeps the first from setting the factor.
    prior_kwh = clear_kwh * 0.5 ** is_known.sum(axis=0)
    given_sum_kwh = sums(record.given_kwh, BIAS_HALF_LIFE)
    factor = ratio(actual_sum_kwh + prior_kwh, given_sum_kwh + prior_kwh, otherwise=1)

    clearness = ratio(actual_sum_kwh, sums(record.clear_kwh[:, None], BIAS_HALF_LIFE), otherwise=0)

    def contrast_kwh(kwh: np.ndarray) -> np.ndarray:
        return sums(np.abs(kwh - clearness * record.clear_kwh[:, None]), SKILL_HALF_LIFE)

    # A sound forecast has less contrast than production, and an unbiased one more than Fusion's.
    wanted_kwh = (contrast_kwh(actual_kwh) + contrast_kwh(record.own_kwh[:, None])) / 2
    stretch = ratio(wanted_kwh, contrast_kwh(factor * record.given_kwh), otherwise=1)
    day_counts = _recent_sums(is_known, SKILL_HALF_LIFE)
    trust = day_counts / (day_counts + CONTRAST_PRIOR_DAYS)
    stretch = stretch.clip(1 / MAX_CONTRAST_FACTOR, MAX_CONTRAST_FACTOR) ** trust
    typical_kwh = clearness * clear_kwh
    return np.maximum(typical_kwh + stretch * (factor * given_kwh - typical_kwh), 0)


def _typical_clearness(record: Record) -> float:
    """NaN without any production."""
    clear_kwh = np.where(np.isnan(record.actual_kwh), np.nan, record.clear_kwh)
    both_kwh = np.column_stack([record.actual_kwh, clear_kwh])
    return float(ratio(*_recent_sums(np.nan_to_num(both_kwh), BIAS_HALF_LIFE)))


def _error_ratios(
    errors_kwh: np.ndarray, half_life: float, prior_ratios: np.ndarray | float, clear_kwh: float
) -> np.ndarray:
    """By forecaster: its absolute error over that of the first, on the days that both have."""
    is_shared = ~np.isnan(errors_kwh + errors_kwh[:, :1])
    its_kwh = _recent_sums(np.where(is_shared, np.abs(errors_kwh), 0), half_life)
    first_kwh = _recent_sums(np.where(is_shared, np.abs(errors_kwh[:, :1]), 0), half_life)
    prior_kwh = ERROR_PRIOR_DAYS * PRIOR_ERROR_SHARE * clear_kwh
    return ratio(its_kwh + prior_ratios * prior_kwh, first_kwh + prior_kwh, otherwise=1)


def _correlations(errors: np.ndarray) -> np.ndarray:
    """Of each pair of columns, which have the same scale, on the days that both have.

    They come from the sizes of sums and differences (Gnanadesikan and Kettenring 1972), so that
    one absurd day does not decide them.
    """
    sums = errors[:, :, None] + errors[:, None, :]
    differences = errors[:, :, None] - errors[:, None, :]
    together = _recent_sums(np.nan_to_num(np.abs(sums)), SKILL_HALF_LIFE) ** 2
    apart = _recent_sums(np.nan_to_num(np.abs(differences)), SKILL_HALF_LIFE) ** 2
    observed = ratio(together - apart, together + apart, otherwise=PRIOR_CORRELATION)
    day_counts = _recent_sums(~np.isnan(sums), SKILL_HALF_LIFE)
    trust = day_counts / (day_counts + CORRELATION_PRIOR_DAYS)
    correlations = PRIOR_CORRELATION + trust * (observed - PRIOR_CORRELATION)
    np.fill_diagonal(correlations, 1)
    return correlations


def _least_variance(correlations: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, float]:
    """The weights, none below zero and 1 in sum; and the scale of the error that they leave."""
    # It is slow to import, and most homes have no outside forecast.
    from scipy.optimize import nnls

    eigenvalues, eigenvectors = np.linalg.eigh(correlations)
    root = (eigenvectors * np.sqrt(eigenvalues.clip(MIN_EIGENVALUE))).T * scales
    # The last row asks for a sum of 1. The variance is homogeneous, so the proportions are exact.
    wanted = np.append(np.zeros(len(scales)), 1)
    weights, _ = nnls(np.vstack([root, np.ones(len(scales))]), wanted)
    weights /= weights.sum()
    return weights, float(np.linalg.norm(root @ weights))


def _recent_sums(values: np.ndarray, half_life: float) -> np.ndarray:
    """Along the first axis, which is that of the days. The newest count most."""
    return np.einsum("d,d...->...", recency_weights(len(values), half_life), values)
