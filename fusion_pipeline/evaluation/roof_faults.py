"""A roof that is dead or weakened: since when, and what it has cost.

The forecast gets used to a fault, so these rules look at the roof's whole past. They take one
site's `roof_days` in order, through today.
"""

from datetime import date, timedelta

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.config import Site
from fusion_pipeline.evaluation.roof_events import share_in_words
from fusion_pipeline.quality.assessment import MIN_CLEAR_SKY_SHARE
from fusion_pipeline.quality.size import WORKING_CLEARNESS, is_logged_too_low
from fusion_pipeline.roof.obstruction import MAX_COVERED_SHARE
from fusion_pipeline.roof.performance import MIN_CHANGE, MIN_SKY
from fusion_pipeline.store.schema import TRUE_LOG_REASONS
from fusion_pipeline.util.arrays import median, quantile, ratio, trailing
from fusion_pipeline.util.problems import Problem

# By judgement. Sound roofs have a lone such day, under dark clouds or snow that nothing foretold.
MIN_DEAD_DAYS = 3
# A roof is weak below this share of what it gave, which is the least change that is followed.
WEAK_SHARE = np.exp(-MIN_CHANGE)
# The day of a change is an estimate, and may lie so much after the one that the owner states.
ENTERED_SLACK = timedelta(days=3)

# Production over the physics forecast has dropped if the median of so many days is under this
# share of the median of as many before, and a strong day since is below a weak one before. They
# were chosen so that none of the sites of docs/accuracy.md has such a drop.
COMPARED_DAYS = 14
DROP_SHARE = 0.75
STRONG_DAY_LEVEL = 0.9
WEAK_DAY_LEVEL = 0.25
# So many last days at the former ratio end the problem without a wait for their median.
RECOVERED_DAYS = 3
# A split lies between two windows of COMPARED_DAYS. By split, these pick the window on each side,
# and from the days the first after it.
_BEFORE = slice(None, -COMPARED_DAYS)
_AFTER = slice(COMPARED_DAYS, None)
_FIRST_DAYS_AFTER = slice(COMPARED_DAYS, 1 - COMPARED_DAYS)


def roof_fault(days: pd.DataFrame, site: Site) -> Problem | None:
    """The problem of a roof that gives next to nothing, or else clearly less than it did."""
    is_true = days["is_usable"].to_numpy() | days["reason"].isin(TRUE_LOG_REASONS).to_numpy()
    is_logged = is_true & days["clearness"].notna().to_numpy() & ~is_logged_too_low(days, site)
    entered_until = last_entered_day(site, today=days["date"].iloc[-1].date())
    return (
        _dead(days, is_logged)
        or _with_a_lower_index(days, is_logged, entered_until)
        or _below_the_physics(days, is_logged, entered_until)
    )


def last_entered_day(site: Site, today: date) -> date:
    """What happened before the owner last took an array out of service counts as entered."""
    removals = [array.last_day for array in site.arrays if array.last_day <= today]
    return max(removals, default=date.min) + ENTERED_SLACK


def shares_of_the_best(days: pd.DataFrame, entered_until: date) -> pd.Series:
    """By the first day of each later change point: its index over the best that held before it."""
    # A change point's last row has the best estimate of its size.
    changes = days[["since", "level", "former_level"]].dropna(subset="since")
    changes = changes.drop_duplicates("since", keep="last").set_index("since")
    changes = changes[changes.index.date > entered_until]
    return changes["level"] / changes["former_level"].cummax()


def _dead(days: pd.DataFrame, is_logged: np.ndarray) -> Problem | None:
    """The last logged days gave next to nothing, and not all of them for snow."""
    clearness = days["clearness"].to_numpy(float)
    is_off = (clearness < MIN_CLEAR_SKY_SHARE) & (days["reason"] == "inverter_off").to_numpy()
    is_in_the_spell = is_logged & trailing(is_off | _verdicts(days["was_covered"]) | ~is_logged)
    is_back_today = clearness[-1] > MAX_COVERED_SHARE
    if is_back_today or not is_in_the_spell.any():
        return None

    is_outage = _verdicts(days["roof_flags"].str.contains("not_producing"))
    dead = days[is_in_the_spell & (is_off | is_outage)]
    # A little output from the first day on is for the size to explain.
    has_worked = (clearness[is_logged] >= WORKING_CLEARNESS).any()
    if len(dead) < MIN_DEAD_DAYS or not (has_worked or (dead["energy_kwh"] == 0).all()):
        return None
    return Problem(
        "not_producing",
        "The roof gives next to nothing. Look at the inverter and its fuse, at the meter, and for "
        "snow. Until the log shows output again, the forecast expects none.",
        since=dead["date"].iloc[0].date(),
        lost_kwh=float((dead["free_kwh"] - dead["energy_kwh"]).clip(lower=0).sum()),
    )


def _with_a_lower_index(
    days: pd.DataFrame, is_logged: np.ndarray, entered_until: date
) -> Problem | None:
    """The performance index is clearly below the best that has ever held."""
    if days["since"].isna().all():
        return None
    changes = shares_of_the_best(days, entered_until)
    shares = changes.to_numpy()
    is_weak = trailing(shares < WEAK_SHARE)
    if not is_weak.any():
        return None
    firsts = changes.index[is_weak]
    weak_days = days[is_logged & (days["date"] >= firsts[0])]
    day_shares = shares[is_weak][firsts.searchsorted(weak_days["date"], side="right") - 1]
    lost_kwh = (weak_days["energy_kwh"] * (1 / day_shares - 1)).sum()
    return _underperforming(shares[-1], firsts[0], lost_kwh)


def _below_the_physics(
    days: pd.DataFrame, is_logged: np.ndarray, entered_until: date
) -> Problem | None:
    """Production has dropped against the physics forecast, where the index has no change point.

    The index is quicker, but it needs clear days that stand out, and the published method has none.
    """
    sky = days["forecast_clearness"].to_numpy(float)
    is_judged = is_logged & days["is_usable"].to_numpy() & ~_verdicts(days["was_covered"])
    is_judged &= (sky > MIN_SKY) & ~(days["held_back_kwh"].to_numpy(float) > 0)
    if is_judged.sum() < 2 * COMPARED_DAYS:
        return None
    clearness = days["clearness"].to_numpy(float)[is_judged]
    ratios = clearness / sky[is_judged]
    shares = _lasting_drops(ratios, clearness)
    if np.isnan(shares).all():
        return None

    # A drop near a change that was entered, or that the index has found, is not judged again.
    firsts = days["date"].to_numpy()[is_judged].astype("datetime64[D]")[_FIRST_DAYS_AFTER]
    settled_until = max(np.datetime64(entered_until), _last_change_point(days))
    is_drop = ~np.isnan(shares) & (firsts - COMPARED_DAYS > settled_until)
    if not is_drop.any():
        return None
    # Medians are alike on the days around a drop, while means differ most on the day itself.
    means = sliding_window_view(ratios, COMPARED_DAYS).mean(axis=1)
    split = np.where(is_drop, means[_AFTER] - means[_BEFORE], np.inf).argmin()
    since = pd.Timestamp(firsts[split])
    weak_kwh = days["energy_kwh"][is_logged & (days["date"] >= since)].sum()
    return _underperforming(shares[split], since, weak_kwh * (1 / shares[split] - 1))


def _lasting_drops(ratios: np.ndarray, clearness: np.ndarray) -> np.ndarray:
    """By split: the share that a drop has left, if there is one and no recovery since. Else NaN."""
    windows = sliding_window_view(ratios, COMPARED_DAYS)
    medians = median(windows)
    shares = ratio(medians[_AFTER], medians[_BEFORE])
    strong_after = quantile(windows[_AFTER], STRONG_DAY_LEVEL)
    weak_before = quantile(windows[_BEFORE], WEAK_DAY_LEVEL)
    # A weather source that begins to promise more leaves the roof's best days as they were.
    best_clearness = sliding_window_view(clearness, COMPARED_DAYS).max(axis=1)
    is_the_roof = best_clearness[_AFTER] < WEAK_SHARE * best_clearness[_BEFORE]
    is_drop = (shares < DROP_SHARE) & (strong_after < weak_before) & is_the_roof

    best_median_since = np.maximum.accumulate(medians[::-1])[::-1][_AFTER]
    best_since = np.maximum(best_median_since, ratios[-RECOVERED_DAYS:].min())
    has_recovered = best_since >= WEAK_SHARE * medians[_BEFORE]
    return np.where(is_drop & ~has_recovered, shares, np.nan)


def _last_change_point(days: pd.DataFrame) -> np.datetime64:
    since = days["since"].iloc[-1]
    return np.datetime64(date.min if pd.isna(since) else since.date())


def _underperforming(share: float, since: pd.Timestamp, lost_kwh: float) -> Problem:
    return Problem(
        "underperforming",
        f"The roof gives about {share_in_words(share)} of what it did. Look for a failed string or "
        "inverter, dirt or new shade. If it is meant to stay, give the array an `until` in "
        "fusion.toml, and enter what is left as a new one.",
        since=since.date(),
        lost_kwh=float(lost_kwh),
    )


def _verdicts(as_days_begin: pd.Series) -> np.ndarray:
    """The verdict on a day stands in the next day's row. The last day keeps the latest one."""
    values = as_days_begin.to_numpy(bool)
    return np.append(values[1:], values[-1])
