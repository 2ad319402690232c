"""A roof that is dead or weakened: since when, and what it has cost.

The forecast gets used to a fault, so these rules look at the roof's whole past. They take one
site's `roof_days` in order, through today.
"""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.evaluation.metrics import nan_if_zero
from fusion_pipeline.evaluation.roof_events import share_in_words
from fusion_pipeline.quality.assessment import MIN_CLEAR_SKY_SHARE
from fusion_pipeline.quality.size import WORKING_CLEARNESS, is_logged_too_low
from fusion_pipeline.roof.obstruction import MAX_COVERED_SHARE
from fusion_pipeline.roof.performance import MIN_CHANGE
from fusion_pipeline.store.schema import TRUE_LOG_REASONS
from fusion_pipeline.util.arrays import trailing
from fusion_pipeline.util.problems import Problem

# By judgement. Sound roofs have a lone such day, under dark clouds or snow that nothing foretold.
MIN_DEAD_DAYS = 3
# The day of a change point is an estimate, and may lie so much after the one that the owner states.
ENTERED_SLACK = timedelta(days=3)

# Without a performance index, the roof is weak when the median of its last days is under LOW_SHARE
# of the usual, and none of them is above the WEAK_DAY_LEVEL quantile of the days before.
LOW_DAYS = 5
LOW_REFERENCE_DAYS = 85
LOW_MIN_REFERENCE_DAYS = 15
LOW_SHARE = 0.7
WEAK_DAY_LEVEL = 0.3

WHAT_TO_LOOK_FOR = (
    "Look for a failed string or inverter, dirt or new shade. If it is meant to stay, give the "
    "array an `until` in fusion.toml, and enter what is left as a new one."
)


def roof_fault(days: pd.DataFrame, site: Site) -> Problem | None:
    """The problem of a roof that gives next to nothing, or else clearly less than it did."""
    days = days.assign(
        is_obstructed=_verdicts(days["was_covered"]),
        is_outage=_verdicts(days["roof_flags"].str.contains("not_producing")),
        is_logged=_is_true_log(days) & ~is_logged_too_low(days, site),
    )
    # The published method has no index.
    has_index = days["clear_share"].notna().any()
    return not_producing(days) or (weakened(days, site) if has_index else lately_weak(days))


def not_producing(days: pd.DataFrame) -> Problem | None:
    """The problem, if the last logged days gave next to nothing, and not all for snow."""
    logged = days[days["is_logged"] & days["clearness"].notna()]
    is_off = (logged["clearness"] < MIN_CLEAR_SKY_SHARE) & (logged["reason"] == "inverter_off")
    spell = logged[trailing((is_off | logged["is_obstructed"]).to_numpy())]
    dead = spell[(is_off | logged["is_outage"]).loc[spell.index]]
    if len(dead) < MIN_DEAD_DAYS:
        return None

    is_back_today = days["clearness"].iloc[-1] > MAX_COVERED_SHARE
    # A little output from the first day on is for the size to explain.
    has_worked = (logged["clearness"] >= WORKING_CLEARNESS).any()
    if is_back_today or not (has_worked or (dead["energy_kwh"] == 0).all()):
        return None
    return Problem(
        "not_producing",
        "The roof gives next to nothing. Look at the inverter and its fuse, at the meter, and for "
        "snow. Until the log shows output again, the forecast expects none.",
        since=dead["date"].iloc[0].date(),
        lost_kwh=float((dead["free_kwh"] - dead["energy_kwh"]).clip(lower=0).sum()),
    )


def weakened(days: pd.DataFrame, site: Site) -> Problem | None:
    """The problem, if the performance index is clearly below the best that has ever held.

    What happened before the owner last took an array out of service is taken as entered.
    """
    if days["since"].isna().all():
        return None
    # A change point's last row has the best estimate of its size.
    changes = days.dropna(subset="since").drop_duplicates("since", keep="last")
    entered_until = _last_removal(site, today=days["date"].iloc[-1].date()) + ENTERED_SLACK
    changes = changes[changes["since"].dt.date > entered_until]
    sound_level = changes["former_level"].max()
    drops = changes[trailing((changes["level"] < np.exp(-MIN_CHANGE) * sound_level).to_numpy())]
    if drops.empty:
        return None

    since = drops["since"].iloc[0]
    weak = days[days["is_logged"] & (days["date"] >= since)]
    levels = drops["level"].to_numpy()[drops["since"].searchsorted(weak["date"], side="right") - 1]
    share = share_in_words(drops["level"].iloc[-1] / sound_level)
    return Problem(
        "underperforming",
        f"The roof gives about {share} of what it did. {WHAT_TO_LOOK_FOR}",
        since=since.date(),
        lost_kwh=float((weak["energy_kwh"] * (sound_level / levels - 1)).sum()),
    )


def lately_weak(days: pd.DataFrame) -> Problem | None:
    """The problem, if the last days all gave far less than is usual for their weather.

    They are measured against the learned forecast, since the scale gets used to a fault in a week.
    """
    is_judged = days["is_logged"] & (days["reason"] != "snow") & ~(days["held_back_kwh"] > 0)
    judged = days[is_judged & (days["learned_kwh"] > 0)]
    ratios = judged["energy_kwh"] / judged["learned_kwh"]
    recent = ratios.iloc[-LOW_DAYS:]
    reference = ratios.iloc[:-LOW_DAYS].iloc[-LOW_REFERENCE_DAYS:]
    if len(reference) < LOW_MIN_REFERENCE_DAYS:
        return None
    share = recent.median() / nan_if_zero(reference.median())
    has_ordinary_day = (recent > reference.quantile(WEAK_DAY_LEVEL)).any()
    if has_ordinary_day or not share < LOW_SHARE:
        return None
    return Problem(
        "underperforming",
        f"Over its last {LOW_DAYS} logged days, the roof gave about {100 * share:.0f} % of what is "
        f"usual for the weather. {WHAT_TO_LOOK_FOR}",
    )


def _verdicts(as_days_begin: pd.Series) -> np.ndarray:
    """The verdict on a day stands in the next day's row. The last day keeps the latest one."""
    return np.append(as_days_begin.iloc[1:], as_days_begin.iloc[-1]).astype(bool)


def _is_true_log(days: pd.DataFrame) -> pd.Series:
    return days["is_usable"] | days["reason"].isin(TRUE_LOG_REASONS)


def _last_removal(site: Site, today: date) -> date:
    return max(
        (array.last_day for array in site.arrays if array.last_day <= today), default=date.min
    )
