"""A roof's performance index, and its change points: a failed string, a repair, an extension.

The index is what the unobstructed roof gives, relative to its first days. It is stored as `level`.

A day's `share` is its energy over the stated arrays' clear sky, and the roof's `clear_share` is
what that comes to on a clear day. Clouds take the share far below it, but hardly ever above, and
they leave a ragged curve. So a smooth day that was forecast to be bright is the most informative.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

# The log of share over clear share follows a Student's t with a scale of its own to each side.
# These numbers are rounded from a maximum-likelihood fit to seven sites of docs/accuracy.md.
MODE_PER_LOG_SKY = 0.4
MODE_PER_ROUGHNESS = 0.25
BASE_SCALE_UP = 0.05
SCALE_UP_PER_MODE = 0.2
BASE_SCALE_DOWN = 0.02
SCALE_DOWN_PER_MODE = 1.1
SCALE_DOWN_PER_ROUGHNESS = 0.2
DEGREES_UP = 6
DEGREES_DOWN = 3.5
# From this roughness on, a curve no longer shows that the day was clearer than forecast. A day
# that is known only as a total counts as this rough.
CLOUDY_ROUGHNESS = 0.2
ROUGHNESS_RANGE = (0.02, 1.0)
MIN_SKY = 0.1
# A weather forecast may be wholly wrong, the more often the rougher the curve is. The day then has
# any share from MIN_CLOUD_SHARE of a clear one up. And a log may be wrong in any way at all.
MISS_CHANCE_PER_ROUGHNESS = 0.3
MIN_CLOUD_SHARE = 0.1
LEAST_DENSITY = 1e-4
# A share of zero has no logarithm.
_TINY_SHARE = 1e-9


class Evidence(NamedTuple):
    """By day. `mode` is the likeliest log of share over clear share, between its two scales."""

    share: np.ndarray
    mode: np.ndarray
    scale_down: np.ndarray
    scale_up: np.ndarray
    miss_chance: np.ndarray

    @classmethod
    def of(cls, share: np.ndarray, sky: np.ndarray, roughness: np.ndarray) -> "Evidence":
        """`sky` is the forecast's clearness, up to 1. `roughness` is NaN without a curve."""
        roughness = np.nan_to_num(roughness, nan=CLOUDY_ROUGHNESS).clip(*ROUGHNESS_RANGE)
        cloudiness = np.minimum(roughness / CLOUDY_ROUGHNESS, 1)
        forecast_loss = -MODE_PER_LOG_SKY * np.log(sky.clip(MIN_SKY, 1))
        loss = forecast_loss * cloudiness + MODE_PER_ROUGHNESS * roughness
        scale_down = SCALE_DOWN_PER_MODE * loss + SCALE_DOWN_PER_ROUGHNESS * roughness
        return cls(
            share=share,
            mode=-loss,
            scale_down=BASE_SCALE_DOWN + scale_down,
            scale_up=BASE_SCALE_UP + SCALE_UP_PER_MODE * loss,
            miss_chance=MISS_CHANCE_PER_ROUGHNESS * np.minimum(roughness, CLOUDY_ROUGHNESS),
        )

    def widened(self, log_scale: np.ndarray) -> "Evidence":
        """That of days whose clear sky is itself in doubt, by so much."""
        return self._replace(
            scale_down=np.hypot(self.scale_down, log_scale),
            scale_up=np.hypot(self.scale_up, log_scale),
        )

    def on(self, positions: np.ndarray | slice) -> "Evidence":
        """That of the days at these positions."""
        return Evidence(*(values[positions] for values in self))

    def normalised(self, indexes: np.ndarray) -> "Evidence":
        """What the days would have shown at an index of 1, given the index of each."""
        return self._replace(share=self.share / indexes)

    def densities(self, clear_shares: np.ndarray) -> np.ndarray:
        """By day and clear share: the probability density of the log of the day's share."""
        share, mode, scale_down, scale_up, miss_chance = (values[:, None] for values in self)
        log_share = np.log(np.maximum(share, _TINY_SHARE)) - np.log(clear_shares)
        excess = log_share - mode
        is_below = excess < 0
        scores = excess / np.where(is_below, scale_down, scale_up)
        halves = np.empty_like(scores)
        halves[is_below] = _student_t(scores[is_below], DEGREES_DOWN)
        halves[~is_below] = _student_t(scores[~is_below], DEGREES_UP)
        as_forecast = 2 / (scale_down + scale_up) * halves
        least_log_share = np.log(MIN_CLOUD_SHARE)
        after_a_miss = ((least_log_share < log_share) & (log_share < 0)) / -least_log_share
        return (1 - miss_chance) * as_forecast + miss_chance * after_a_miss + LEAST_DENSITY


def _student_t(values: np.ndarray, degrees: float) -> np.ndarray:
    # scipy.stats has this too, but is slow to import, and to call on arrays this small.
    area = math.sqrt(degrees * math.pi) * math.gamma(degrees / 2) / math.gamma((degrees + 1) / 2)
    return (1 + values**2 / degrees) ** (-(degrees + 1) / 2) / area


# The constants were chosen together, on changes of several sizes that were laid on seven sites of
# docs/accuracy.md at many dates, and on the false alarms of those sites as they are.

# The test sees so many informative days, from no further back than REACH_DAYS.
WINDOW_DAYS = 45
REACH_DAYS = 150
# A change point can be taken back for so many days, while those before it are still within reach.
RECONSIDERED_DAYS = 100
# A change point has at least the first number of them before it, and at most the second after it.
MIN_DAYS_BEFORE = 12
MAX_DAYS_AFTER = 14
# Shade and a misstated tilt move a clear share with the seasons. It is taken to go with one of
# these powers of the day's length, each of which costs half its square in log-likelihood.
SEASON_POWERS = np.arange(-1, 3.5, 0.5)
# The daily scale follows a smaller change than this, as a log. To this is added the log by which
# the day's length differs between the two parts, since the power is only a rough guide.
MIN_CHANGE = 0.15
# At the first log-likelihood ratio a new index is as likely as not. From the second it is taken.
EVEN_EVIDENCE = 8.0
SURE_EVIDENCE = 9.0
# Going back to the former index needs less, if the days fit it nearly as well as any other.
RETURN_EVIDENCE = 4.0
RETURN_TOLERANCE = 4.0
# Days fall short of their own best fit by about this log-likelihood. Where they have been more
# erratic, as under winter fog, evidence counts less in proportion.
USUAL_MISFIT = 0.5

# Clear shares from 0.005 to 10 are tried, in steps of 2 %.
GRID_STEP = 0.02
CLEAR_SHARES = np.exp(GRID_STEP * np.arange(-265, 116))


class Performance(NamedTuple):
    """The fields are columns of `roof_levels`.

    `level` is the index, and `former_level` what it was before the change point on day number
    `since` (NaN without one). `rival_*` are the index and the chance of a candidate change point.
    """

    level: float = 1.0
    since: float = np.nan
    former_level: float = 1.0
    rival_level: float = 1.0
    rival_chance: float = 0.0
    clear_share: float = np.nan


class Window(NamedTuple):
    """The last informative days, with the performance index that each was given.

    A day stays in the window for weeks, so windows share what is `known` of it at each index.
    """

    days: np.ndarray
    evidence: Evidence
    indexes: np.ndarray
    daylight_h: np.ndarray
    known: dict[tuple[int, float], np.ndarray]

    def log_likelihoods(self) -> np.ndarray:
        """By day, and for each of CLEAR_SHARES."""
        keys = list(zip(self.days.tolist(), self.indexes.tolist(), strict=True))
        new = np.flatnonzero([key not in self.known for key in keys])
        densities = self.evidence.normalised(self.indexes).on(new).densities(CLEAR_SHARES)
        self.known.update(zip([keys[day] for day in new], np.log(densities), strict=True))
        return np.array([self.known[key] for key in keys])


class _Splits:
    """The window, split before each of its days but the first. Clear shares are grid positions."""

    def __init__(self, window: Window) -> None:
        days = window.days
        seasons = np.log(window.daylight_h / window.daylight_h[-1])
        log_likelihoods = _without_season(window.log_likelihoods(), seasons)
        sums = log_likelihoods.cumsum(axis=0)
        self.best = sums[-1].argmax()
        self.first_days = days[1:]
        self.count_before = np.arange(1, len(days))
        self.count_after = self.count_before[::-1]

        before = sums[:-1]
        self._after = sums[-1] - before
        self._best_before = before.argmax(axis=1)
        self._gain_before = before.max(axis=1) - sums[-1].max()
        self.grid_steps = self._after.argmax(axis=1) - self._best_before

        own_best_fits = log_likelihoods.max(axis=1).cumsum()[:-1]
        misfit = (own_best_fits - before.max(axis=1)) / self.count_before
        self.dispersion = np.maximum(misfit / USUAL_MISFIT, 1)
        season_sums = seasons.cumsum()
        season_after = (season_sums[-1] - season_sums[:-1]) / self.count_after
        self.least_changes = MIN_CHANGE + np.abs(
            season_after - season_sums[:-1] / self.count_before
        )

    def evidence_for(self, grid_steps: np.ndarray | int) -> np.ndarray:
        """By split: the log-likelihood ratio of a change of this size against none."""
        after = (self._best_before + grid_steps).clip(0, len(CLEAR_SHARES) - 1)
        return self._gain_before + self._after[np.arange(len(after)), after]


def _without_season(log_likelihoods: np.ndarray, seasons: np.ndarray) -> np.ndarray:
    """By day, and by the clear share of the last day: under the power that fits best."""
    shifts = np.rint(np.outer(SEASON_POWERS, seasons) / GRID_STEP).astype(int)
    margin = np.abs(shifts).max()
    padded = np.pad(log_likelihoods, [(0, 0), (margin, margin)], mode="edge")
    by_shift = sliding_window_view(padded, len(CLEAR_SHARES), axis=1)
    by_power = by_shift[np.arange(len(seasons)), margin + shifts]
    fits = by_power.sum(axis=1).max(axis=1) - SEASON_POWERS**2 / 2
    return by_power[fits.argmax()]


def update_performance(state: Performance, window: Window) -> Performance:
    """Looks for a change point among the last days, by a likelihood-ratio test.

    The window is split before each of its last days. A change is real if two clear shares explain
    the two parts much better than one does. For some days after it, its size is refined.

    Args:
        state: As it was before the window's last day.
        window: The days, as day numbers, with what they produced.

    Returns:
        The state after that day.
    """
    is_after_change = window.days >= state.since
    splits = _Splits(
        window._replace(indexes=np.where(is_after_change, state.level, window.indexes))
    )
    state = state._replace(clear_share=CLEAR_SHARES[splits.best], rival_chance=0.0)
    has_enough_before = splits.count_before >= MIN_DAYS_BEFORE
    is_recent = has_enough_before & (splits.count_after <= MAX_DAYS_AFTER)
    # A new change point comes after the first day of the last one.
    is_open = is_recent & (is_after_change[:-1] | ~is_after_change.any())
    is_last_change = is_recent & is_after_change[1:] & ~is_after_change[:-1]
    is_settling = is_last_change.any() and state.level != state.former_level

    if is_open.any():
        # Faults are mended and false alarms end, but an extension stays.
        if is_settling or state.level < state.former_level:
            since = _day_of_return(state, splits, is_open)
            if since is not None:
                return _back_at_former(state, since)
        state, evidence_found, since = _with_candidate(state, splits, is_open)
        if evidence_found >= SURE_EVIDENCE:
            former_level = state.former_level if is_settling else state.level
            return _changed(state._replace(former_level=former_level), state.rival_level, since)

    if is_settling:
        [grid_steps] = splits.grid_steps[is_last_change]
        refined = _changed(state, state.level * np.exp(GRID_STEP * grid_steps), state.since)
        return refined._replace(rival_chance=state.rival_chance)
    return state


def reconsidered(state: Performance, window: Window, today: int) -> Performance:
    """The state without its last change point, if the days no longer show one.

    That happens when they are measured against a clear sky that has learned of their shade. All
    days on one side of it may then have ceased to be informative.
    """
    is_after_change = window.days >= state.since
    is_too_old = today - state.since > RECONSIDERED_DAYS or is_after_change.sum() == WINDOW_DAYS
    if state.level == state.former_level or is_too_old:
        return state
    if is_after_change.any() and not is_after_change.all():
        indexes = np.where(is_after_change, state.level, window.indexes)
        splits = _Splits(window._replace(indexes=indexes))
        [grid_steps] = splits.grid_steps[is_after_change[1:] & ~is_after_change[:-1]]
        if abs(np.log(state.level / state.former_level) + GRID_STEP * grid_steps) >= MIN_CHANGE:
            return state
    return _back_at_former(state, state.since)


def _day_of_return(state: Performance, splits: _Splits, is_open: np.ndarray) -> float | None:
    """The day since which the roof is back at its former index, if it is."""
    evidence = splits.evidence_for(round(np.log(state.former_level / state.level) / GRID_STEP))
    fits_well = evidence > splits.evidence_for(splits.grid_steps) - RETURN_TOLERANCE
    evidence = np.where(is_open & fits_well, evidence, 0)
    if evidence.max() < RETURN_EVIDENCE:
        return None
    return splits.first_days[evidence.argmax()]


def _with_candidate(
    state: Performance, splits: _Splits, is_open: np.ndarray
) -> tuple[Performance, float, float]:
    """The state with the likeliest candidate change point; its evidence; and its day."""
    log_changes = GRID_STEP * splits.grid_steps
    is_large = np.abs(log_changes) >= splits.least_changes
    evidence = splits.evidence_for(splits.grid_steps) / splits.dispersion
    evidence = np.where(is_open & is_large, evidence, -np.inf)
    best = evidence.argmax()
    state = state._replace(
        rival_level=state.level * np.exp(log_changes[best]),
        rival_chance=1 / (1 + np.exp(EVEN_EVIDENCE - evidence[best])),
    )
    return state, evidence[best], splits.first_days[best]


def _changed(state: Performance, index: float, since: float) -> Performance:
    """The state at a new index. One that is next to the former index is taken to be that."""
    if abs(np.log(index / state.former_level)) < MIN_CHANGE:
        return _back_at_former(state, since)
    return state._replace(level=index, since=since, rival_chance=0.0)


def _back_at_former(state: Performance, since: float) -> Performance:
    return state._replace(level=state.former_level, since=since, rival_chance=0.0)
