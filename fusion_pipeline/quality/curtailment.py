"""Which hours were held back, and what the roof could have given in them.

A log does not say when the inverter throttled. But a day's other hours show what the roof made of
that day's weather, and a held hour falls far short of that, or lies on a flat top. Each day is
judged by itself, so a roof that is covered or weakened is not taken for one that is held back.
"""

import numpy as np

from fusion_pipeline.util.arrays import Groups, ratio

# The constants were chosen together, with seven kinds of curtailment laid on five of the sites of
# docs/accuracy.md.

# An hour is held back if it gives less than this share of its estimate.
HELD_SHARE = 0.5
# An export limit shows as a flat top: so many hours that come within this share of the day's peak.
# They are held back below a higher share of their estimate.
MIN_TOP_H = 3
TOP_SHARE = 0.8
HELD_SHARE_AT_TOP = 0.9
# Hours under less than this share of the day's highest clear sky are too dim to judge.
MIN_LIGHT_SHARE = 0.1
# In the search for a day's best hour, this share of the peak is added to what is expected, since
# dawn and dusk are erratic. A roof that is held back all day is free only then, so those hours are
# believed too, as far as the stated size.
DAMPING_SHARE = 0.2
DAWN_DAMPING_SHARE = 0.02
# No estimate exceeds the stated clear sky's peak by more than this factor, unless the day itself
# did. Otherwise a wrongly stated azimuth would be taken for a large loss.
MAX_PEAK_FACTOR = 1.25
# Beside the free hours, this share of the day counts as having given what was expected.
PRIOR_SHARE = 0.03
# A smaller loss, or one without three short hours in a row, is more often a cloud's. Such a day is
# left as it is.
MIN_LOSS_SHARE = 0.15
# Behind shade or cloud, output still rises and falls with the sun: by at least this many percent
# for each percent of the clear sky. A house's load or an export limit does not.
MIN_ELASTICITY = 0.3
# A day shows that clearly if so many of its hours are held, and lose this share of it.
MIN_PLAIN_H = 4
MIN_PLAIN_LOSS_SHARE = 0.2


class HeldBack:
    """The hours of whole days. `energy_kwh` is NaN where an hour is not measured.

    `expected_kwh` has the shape of the forecast weather, and `clear_kwh` that of a clear sky.
    """

    def __init__(
        self, energy_kwh: np.ndarray, expected_kwh: np.ndarray, clear_kwh: np.ndarray, days: Groups
    ) -> None:
        self._energy_kwh = energy_kwh
        self._expected_kwh = expected_kwh
        self._clear_kwh = clear_kwh
        self._days = days
        most_kwh = np.maximum(MAX_PEAK_FACTOR * self._peak(clear_kwh), self._peak(energy_kwh))
        self._ceiling_kwh = np.minimum(self._best_factor(clear_kwh) * clear_kwh, most_kwh)

        # The best hour overrates the day, so the hours that it leaves free are asked in turn.
        first_kwh = np.minimum(self._best_factor(expected_kwh) * expected_kwh, self._ceiling_kwh)
        second_kwh = self._estimate_kwh(self._with_edges(self._is_short_of(first_kwh), first_kwh))
        self._is_short = self._is_short_of(second_kwh)
        self.may_be_held = self._with_edges(self._is_short, second_kwh)
        estimate_kwh = self._estimate_kwh(self.may_be_held)

        lost_kwh = np.where(self.may_be_held, np.fmax(estimate_kwh - energy_kwh, 0), 0)
        self._loss_share = ratio(days.sum(lost_kwh), days.sum(estimate_kwh), otherwise=0)
        is_between_short = days.shifted(self._is_short, -1) + days.shifted(self._is_short, 1) == 2
        is_long = days.any(self._is_short & is_between_short)
        is_counted = is_long & (self._loss_share > MIN_LOSS_SHARE)
        # What each hour could have given beyond what it did.
        self.lost_kwh = np.where(is_counted[days.of_row], lost_kwh, 0)

    def is_plain(self) -> np.ndarray:
        """By day: whether much was held back in a way that shade or clouds seldom look like."""
        days = self._days
        energy_kwh = np.where(self._is_short, self._energy_kwh, np.nan)
        clear_kwh = np.where(self._is_short, self._clear_kwh, np.nan)
        energy = ratio(energy_kwh, days.mean(energy_kwh)[days.of_row], otherwise=1) - 1
        light = ratio(clear_kwh, days.mean(clear_kwh)[days.of_row]) - 1
        elasticity = ratio(days.sum(energy * light), days.sum(light**2), otherwise=0)
        is_long = days.sum(self._is_short) >= MIN_PLAIN_H
        is_large = self._loss_share > MIN_PLAIN_LOSS_SHARE
        return is_long & is_large & (elasticity < MIN_ELASTICITY)

    def _best_factor(self, shape_kwh: np.ndarray) -> np.ndarray:
        """For each hour: output over `shape_kwh` in the best hour of its day."""
        peak_kwh = self._peak(shape_kwh)
        by_day = self._peak(ratio(self._energy_kwh, shape_kwh + DAMPING_SHARE * peak_kwh))
        by_dawn = self._peak(ratio(self._energy_kwh, shape_kwh + DAWN_DAMPING_SHARE * peak_kwh))
        return np.maximum((1 + DAMPING_SHARE) * by_day, np.minimum(by_dawn, 1))

    def _is_short_of(self, estimate_kwh: np.ndarray) -> np.ndarray:
        is_at_top = self._energy_kwh >= TOP_SHARE * self._peak(self._energy_kwh)
        is_on_flat_top = is_at_top & (self._days.total(is_at_top) >= MIN_TOP_H)
        held_share = np.where(is_on_flat_top, HELD_SHARE_AT_TOP, HELD_SHARE)
        is_lit = self._clear_kwh > MIN_LIGHT_SHARE * self._peak(self._clear_kwh)
        return is_lit & (self._energy_kwh < held_share * estimate_kwh)

    def _with_edges(self, is_short: np.ndarray, estimate_kwh: np.ndarray) -> np.ndarray:
        """Adds the hour before and after each deep cut of two hours, which is cut in part."""
        is_deep = is_short & (self._energy_kwh < HELD_SHARE * estimate_kwh)
        deep_at = {hours: self._days.shifted(is_deep, hours) == 1 for hours in (-2, -1, 1, 2)}
        return is_short | (deep_at[1] & deep_at[2]) | (deep_at[-1] & deep_at[-2])

    def _estimate_kwh(self, is_held: np.ndarray) -> np.ndarray:
        """What is expected, at the level of the day's free hours."""
        is_free = ~is_held & ~np.isnan(self._energy_kwh)
        prior_kwh = PRIOR_SHARE * self._days.total(self._expected_kwh)
        given_kwh = self._days.total(self._energy_kwh * is_free) + prior_kwh
        expected_kwh = self._days.total(self._expected_kwh * is_free) + prior_kwh
        factor = ratio(given_kwh, expected_kwh, otherwise=0)
        return np.minimum(factor * self._expected_kwh, self._ceiling_kwh)

    def _peak(self, values: np.ndarray) -> np.ndarray:
        return self._days.max(values)[self._days.of_row]
