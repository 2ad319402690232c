"""How a day's readings correct the rest of its forecast, and how that is learned for a roof.

The last readings suggest two changes to each later step: to add their error, as a share of the
clear sky, and to keep the forecast's clearness of that time, in case the weather turns later than
forecast. Each change has a part that fades fast with the lead and one that fades slowly. That makes
four terms, each with a weight.

The weights are learned from ordinary errors, and say little of one that is far beyond those. Such
an error is more likely to last, so the forecast then gives way to persistence of the clearness.

Times are hours since the day began, and `last_reading_h` is when the readings end.
"""

from typing import NamedTuple

import numpy as np

from fusion_pipeline.util.arrays import ratio

# The constants were chosen together, on the eight sites of docs/accuracy.md.

# A reading's weight falls to 1/e in this time.
MEMORY_H = 0.5
# So do the fast and the slow part of a change.
FADES_H = np.array([1.5, 12.0])
# Readings count half when the clear sky gives this share of the day's peak.
LOW_SUN_SHARE = 0.25
# These are about the means of what those sites learned: the error's parts, then the clearness's.
PRIOR_WEIGHTS = np.array([0.75, 0.35, 0.2, 0.15])
PRIOR_STRENGTH = 3.0
# The weights are fitted to the next hour, and to the rest of the day.
FITTED_SPANS_H = (1, np.inf)
# An example is divided by its own clear sky plus this share of its day's, so dusk counts little.
DAY_SHARE_IN_UNIT = 0.3
# Beyond this, an example's error counts by its size and not by its square (Huber).
HUBER_DELTA = 0.03
ITERATIONS = 6
# A reading is believed up to this multiple of the day's highest clear sky or forecast.
MAX_READING_SHARE = 1.5

# An error is extreme beyond this multiple of the roof's usual one. On those sites, a third of a
# shortfall lasts if it is up to three times the usual, and half at five times. A multiple of 2 or 3
# made their forecasts worse.
EXTREME_ERROR_MULTIPLE = 4
# About the usual error of those sites. It counts as so many days; 0.5 to 5 did alike.
PRIOR_USUAL_ERROR = 0.15
PRIOR_USUAL_ERROR_DAYS = 2


class Curves(NamedTuple):
    """Mean power in kW, by day and step. All steps are `step_h` long, and begin with the day.

    `measured_kw` is NaN where there is no reading.
    """

    forecast_kw: np.ndarray
    clear_kw: np.ndarray
    measured_kw: np.ndarray
    step_h: float

    @property
    def starts_h(self) -> np.ndarray:
        return self.step_h * np.arange(self.forecast_kw.shape[-1])

    def of_days(self, days: slice | np.ndarray) -> "Curves":
        """The curves of the days at these positions."""
        return Curves(
            self.forecast_kw[days], self.clear_kw[days], self.measured_kw[days], self.step_h
        )

    def share_after(self, moment_h: float) -> np.ndarray:
        """For each step, the share of it that lies after the moment."""
        return (1 - (moment_h - self.starts_h) / self.step_h).clip(0, 1)

    def errors_kw(self, forecast_kw: np.ndarray) -> np.ndarray:
        """The readings less this forecast. A dark step without a reading gave nothing."""
        is_asleep = np.isnan(self.measured_kw) & (self.clear_kw == 0)
        return np.where(is_asleep, 0, self.measured_kw) - forecast_kw


class Examples(NamedTuple):
    """The training data of some past days: `terms` times the weights should give `errors`.

    The axes are day, example and, for `terms`, term.
    """

    terms: np.ndarray
    errors: np.ndarray


class _RecentSky(NamedTuple):
    """By day: the clearness of the last readings, the forecast's for them, and their weight."""

    clearness: np.ndarray
    expected_clearness: np.ndarray
    trust: np.ndarray

    @property
    def error(self) -> np.ndarray:
        """As a share of the clear sky, and as far as the readings are trusted."""
        return self.trust * (self.clearness - self.expected_clearness)


def corrected_kw(
    curves: Curves,
    last_reading_h: float,
    weights: np.ndarray,
    usual_error: float = PRIOR_USUAL_ERROR,
) -> np.ndarray:
    """The forecast, corrected after the last reading by the readings up to it.

    Args:
        curves: The forecast, clear-sky and measured power in kW.
        last_reading_h: When the readings end. Later ones are not looked at.
        weights: Of the four terms, as from `learned_weights`.
        usual_error: As from `usual_error_of`.

    Returns:
        By day and step, the mean power in kW.
    """
    change_kw = (_terms_kw(curves, last_reading_h) * weights).sum(axis=-1)
    ordinary_kw = np.maximum(curves.forecast_kw + change_kw, 0)

    sky = _recent_sky(curves, last_reading_h)
    error = np.abs(sky.error)
    extreme_error = np.maximum(error - EXTREME_ERROR_MULTIPLE * usual_error, 0)
    slow_fade = _fades(curves, last_reading_h)[..., -1]
    persistence_share = ratio(extreme_error, error, otherwise=0) * slow_fade
    persistence_kw = sky.clearness * curves.clear_kw
    return ordinary_kw + persistence_share * (persistence_kw - ordinary_kw)


def usual_error_of(past: Curves) -> float:
    """The mean absolute error of these days' steps, as a share of their clear sky."""
    is_read = ~np.isnan(past.measured_kw)
    clear_kw = (past.clear_kw * is_read).sum(axis=-1)
    error_kw = np.nansum(np.abs(past.measured_kw - past.forecast_kw), axis=-1)
    is_known = clear_kw > 0
    errors = error_kw[is_known] / clear_kw[is_known]
    prior = PRIOR_USUAL_ERROR_DAYS * PRIOR_USUAL_ERROR
    return float((errors.sum() + prior) / (len(errors) + PRIOR_USUAL_ERROR_DAYS))


def _recent_sky(curves: Curves, last_reading_h: float | np.ndarray) -> _RecentSky:
    clear_peak_kw = curves.clear_kw.max(axis=-1, keepdims=True)
    peak_kw = np.maximum(clear_peak_kw, curves.forecast_kw.max(axis=-1, keepdims=True))
    believed_kw = np.minimum(curves.measured_kw, MAX_READING_SHARE * peak_kw)

    age_h = last_reading_h - (curves.starts_h + curves.step_h)
    is_known = (age_h >= 0) & ~np.isnan(believed_kw)
    # These add up to one over an unbroken log, whatever the length of its steps.
    recency = np.exp(-np.abs(age_h) / MEMORY_H) * (1 - np.exp(-curves.step_h / MEMORY_H))

    def of_late(power_kw: np.ndarray) -> np.ndarray:
        return np.where(is_known, recency * power_kw, 0).sum(axis=-1, keepdims=True)

    recent_clear_kw = of_late(curves.clear_kw)
    clearness = ratio(of_late(believed_kw), recent_clear_kw, otherwise=0)
    expected_clearness = ratio(of_late(curves.forecast_kw), recent_clear_kw, otherwise=0)
    # Under a low sun, shade and haze say more about a reading than the coming sky does.
    low_sun_kw = LOW_SUN_SHARE * clear_peak_kw
    trust = ratio(recent_clear_kw**2, recent_clear_kw**2 + low_sun_kw**2, otherwise=0)
    return _RecentSky(clearness, expected_clearness, trust)


def _fades(curves: Curves, last_reading_h: float | np.ndarray) -> np.ndarray:
    """By step: what is left of a fast and of a slow change. It is 0 among the readings."""
    lead_h = (curves.starts_h + curves.step_h / 2 - last_reading_h)[..., None]
    return np.where(lead_h > 0, np.exp(-np.abs(lead_h) / FADES_H), 0)


def _terms_kw(curves: Curves, last_reading_h: float | np.ndarray) -> np.ndarray:
    """By day, step and term: the change that a weight of one makes. It is 0 among the readings.

    Several `last_reading_h`, in the shape (times, 1, 1), give a further first axis.
    """
    sky = _recent_sky(curves, last_reading_h)
    by_error_kw = sky.error * curves.clear_kw
    # This change holds none of the error, so that what calm days teach of it cannot cancel the
    # answer to a large one. It rests on the clear sky having the roof's shape, and is trusted less.
    by_clearness_kw = sky.trust**2 * (sky.expected_clearness * curves.clear_kw - curves.forecast_kw)
    fades = _fades(curves, last_reading_h)
    changes_kw = [by_error_kw[..., None] * fades, by_clearness_kw[..., None] * fades]
    return np.concatenate(changes_kw, axis=-1)


def examples_of(curves: Curves) -> Examples:
    """An example for each step's start and fitted span. One that lacks a reading is all zeros."""
    errors_kw = curves.errors_kw(curves.forecast_kw)
    day_clear_kw = curves.clear_kw.sum(axis=-1)
    terms = []
    errors = []
    by_last_reading_kw = _terms_kw(curves, curves.starts_h[:, None, None])
    for last_reading_h, terms_kw in zip(curves.starts_h, by_last_reading_kw, strict=True):
        for span_h in FITTED_SPANS_H:
            steps = slice(
                *np.searchsorted(curves.starts_h, [last_reading_h, last_reading_h + span_h])
            )
            unit_kw = curves.clear_kw[:, steps].sum(axis=-1) + DAY_SHARE_IN_UNIT * day_clear_kw
            error = ratio(errors_kw[:, steps].sum(axis=-1), unit_kw)
            term = ratio(terms_kw[:, steps].sum(axis=1), unit_kw[:, None])
            is_known = ~np.isnan(error)
            errors.append(np.where(is_known, error, 0))
            terms.append(np.where(is_known[:, None], term, 0))
    return Examples(np.stack(terms, axis=1), np.stack(errors, axis=1))


def learned_weights(examples: Examples) -> np.ndarray:
    """The weights of a Huber regression whose ridge pulls toward PRIOR_WEIGHTS."""
    terms = examples.terms.reshape(-1, len(PRIOR_WEIGHTS))
    errors = examples.errors.ravel()
    pull = PRIOR_STRENGTH * np.eye(len(PRIOR_WEIGHTS))
    weights = PRIOR_WEIGHTS
    for _ in range(ITERATIONS):
        residuals = errors - terms @ weights
        weighted_terms = terms.T / np.maximum(np.abs(residuals), HUBER_DELTA)
        right_side = weighted_terms @ errors + pull @ PRIOR_WEIGHTS
        weights = np.linalg.solve(weighted_terms @ terms + pull, right_side)
    return weights
