"""Which hours were curtailed, and how much energy was available in them.

A log does not say when the inverter throttled. But a day's other hours show what the roof made of
that day's weather, and a curtailed hour falls far short of that, or lies on a flat top. Each day is
judged by itself, so snow or a weakened roof is not taken for curtailment.
"""

import numpy as np

from fusion_pipeline.util.arrays import Groups, ratio

# The constants were chosen together, with seven kinds of curtailment laid on five of the sites of
# docs/accuracy.md.

# An hour is curtailed if it gives less than this share of its estimate.
CURTAILED_SHARE = 0.5
# An export limit shows as a flat top: so many hours that come within this share of the day's peak.
# They are curtailed below a higher share of their estimate.
MIN_TOP_H = 3
TOP_SHARE = 0.8
CURTAILED_SHARE_AT_TOP = 0.9
# Hours under less than this share of the day's highest clear sky are too dim to judge.
MIN_LIGHT_SHARE = 0.1
# In the search for a day's best hour, this share of the peak is added to what is expected, since
# dawn and dusk are erratic. A roof that is curtailed all day shows its output only then, so those
# hours are believed too, as far as the stated size.
DAMPING_SHARE = 0.2
DAWN_DAMPING_SHARE = 0.02
# No estimate exceeds the stated clear sky's peak by more than this factor, unless the day itself
# did. Otherwise a wrongly stated azimuth would be taken for a large loss.
MAX_PEAK_FACTOR = 1.25
# Beside the uncurtailed hours, this share of the day counts as having given what was expected.
PRIOR_SHARE = 0.03
# A smaller loss, or one without three short hours in a row, is more often a cloud's. Such a day is
# left as it is.
MIN_LOSS_SHARE = 0.15
# Behind shade or cloud, output still rises and falls with the sun: by at least this many percent
# for each percent of the clear sky. A house's load or an export limit does not.
MIN_ELASTICITY = 0.3
# A day shows that clearly if so many of its hours are curtailed, and lose this share of it.
MIN_EVIDENT_H = 4
MIN_EVIDENT_LOSS_SHARE = 0.2


class Curtailment:
    """Finds the curtailed hours of whole days. All arrays are by hour.

    Args:
        energy_kwh: What was produced; NaN where an hour is not measured.
        expected_kwh: What the forecast weather would give. Its shape counts more than its size.
        clear_kwh: What a clear sky would give.
        days: The day of each hour.

    Attributes:
        may_be_curtailed: Whether the hour falls short, or borders on a deep cut.
        lost_kwh: The energy that was available beyond what was produced.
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

        # The best hour overrates the day, so the hours that pass give a second estimate.
        first_kwh = np.minimum(self._best_factor(expected_kwh) * expected_kwh, self._ceiling_kwh)
        second_kwh = self._estimate_kwh(self._with_edges(self._is_short_of(first_kwh), first_kwh))
        self._is_short = self._is_short_of(second_kwh)
        self.may_be_curtailed = self._with_edges(self._is_short, second_kwh)
        estimate_kwh = self._estimate_kwh(self.may_be_curtailed)

        lost_kwh = np.where(self.may_be_curtailed, np.fmax(estimate_kwh - energy_kwh, 0), 0)
        self._loss_share = ratio(days.sum(lost_kwh), days.sum(estimate_kwh), otherwise=0)
        is_between_short = days.shifted(self._is_short, -1) + days.shifted(self._is_short, 1) == 2
        is_long = days.any(self._is_short & is_between_short)
        is_counted = is_long & (self._loss_share > MIN_LOSS_SHARE)
        self.lost_kwh = np.where(is_counted[days.of_row], lost_kwh, 0)

    def is_evident(self) -> np.ndarray:
        """By day: whether much was curtailed in a way that shade or clouds seldom look like."""
        days = self._days
        energy_kwh = np.where(self._is_short, self._energy_kwh, np.nan)
        clear_kwh = np.where(self._is_short, self._clear_kwh, np.nan)
        energy = ratio(energy_kwh, days.mean(energy_kwh)[days.of_row], otherwise=1) - 1
        light = ratio(clear_kwh, days.mean(clear_kwh)[days.of_row]) - 1
        elasticity = ratio(days.sum(energy * light), days.sum(light**2), otherwise=0)
        is_long = days.sum(self._is_short) >= MIN_EVIDENT_H
        is_large = self._loss_share > MIN_EVIDENT_LOSS_SHARE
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
        least_share = np.where(is_on_flat_top, CURTAILED_SHARE_AT_TOP, CURTAILED_SHARE)
        is_lit = self._clear_kwh > MIN_LIGHT_SHARE * self._peak(self._clear_kwh)
        return is_lit & (self._energy_kwh < least_share * estimate_kwh)

    def _with_edges(self, is_short: np.ndarray, estimate_kwh: np.ndarray) -> np.ndarray:
        """Adds the hour before and after each deep cut of two hours, which is cut in part."""
        is_deep = is_short & (self._energy_kwh < CURTAILED_SHARE * estimate_kwh)
        deep_at = {hours: self._days.shifted(is_deep, hours) == 1 for hours in (-2, -1, 1, 2)}
        return is_short | (deep_at[1] & deep_at[2]) | (deep_at[-1] & deep_at[-2])

    def _estimate_kwh(self, is_curtailed: np.ndarray) -> np.ndarray:
        """What is expected, scaled to the day's uncurtailed hours."""
        is_uncurtailed = ~is_curtailed & ~np.isnan(self._energy_kwh)
        prior_kwh = PRIOR_SHARE * self._days.total(self._expected_kwh)
        given_kwh = self._days.total(self._energy_kwh * is_uncurtailed) + prior_kwh
        expected_kwh = self._days.total(self._expected_kwh * is_uncurtailed) + prior_kwh
        factor = ratio(given_kwh, expected_kwh, otherwise=0)
        return np.minimum(factor * self._expected_kwh, self._ceiling_kwh)

    def _peak(self, values: np.ndarray) -> np.ndarray:
        return self._days.max(values)[self._days.of_row]
