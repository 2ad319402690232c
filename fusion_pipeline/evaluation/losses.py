"""Estimates the energy that a roof has lost, by cause.

Each cause takes from what those before it have left, so nothing is counted twice: shade, clipping,
a weakened roof, and then snow, an outage or curtailment. Only days with a true log count.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.evaluation.roof_events import RoofEvent
from fusion_pipeline.evaluation.roof_faults import WEAK_SHARE, last_entered_day, shares_of_the_best
from fusion_pipeline.store.results import CURTAILED_REASON
from fusion_pipeline.util.arrays import ratio
from fusion_pipeline.util.problems import Problem


class Losses(NamedTuple):
    """Those of `day_count` logged days, and what these gave. NaN stands for not known."""

    day_count: int
    produced_kwh: float
    shade_kwh: float
    clipping_kwh: float
    snow_kwh: float
    faults_kwh: float
    curtailment_kwh: float


def roof_losses(
    days: pd.DataFrame,
    site: Site,
    events: list[RoofEvent],
    problems: list[Problem],
    is_snow_known: bool,
) -> Losses | None:
    """The losses over `days`; None if none of them is logged.

    Args:
        days: One site's past rows of `read_results`, with the columns of `loss_inputs`.
        site: Its inverter limits say whether clipping can be known.
        events: Its `roof_events`.
        problems: Its present ones.
        is_snow_known: Whether its weather tells of snow. If not, snow counts as an outage.
    """
    logged = days[days["actual_kwh"].notna() | (days["reason"] == CURTAILED_REASON)]
    if logged.empty:
        return None
    dates = pd.DatetimeIndex(logged["date"])
    energy_kwh = logged["energy_kwh"].to_numpy()
    curtailed_kwh = logged["held_back_kwh"].fillna(0).to_numpy()
    available_kwh = energy_kwh + curtailed_kwh

    def during(kind: str, reason: str) -> np.ndarray:
        spells = [event.covers(dates) for event in events if event.kind == kind]
        return np.any([logged["reason"] == reason, *spells], axis=0)

    is_snow = during("snow", reason="snow")
    is_outage = during("outage", reason="inverter_off") & ~is_snow
    is_obstructed = is_snow | is_outage
    obstructed_kwh = (logged["free_kwh"].to_numpy() - available_kwh).clip(min=0)

    # The physics is of the stated size, so it is scaled to what the roof makes of it.
    physics_kwh = logged["physics_kwh"].to_numpy()
    is_compared = ~is_obstructed & ~np.isnan(physics_kwh)
    roof_factor = ratio(available_kwh[is_compared].sum(), physics_kwh[is_compared].sum()).item()
    has_limit = site.inverter_kw or any(array.inverter_kw for array in site.arrays)

    snow_kwh = obstructed_kwh[is_snow].sum()
    weak_kwh = max(_weak_kwh(days, site, dates, available_kwh), _stated_kwh(problems, days))
    losses = Losses(
        day_count=len(logged),
        produced_kwh=energy_kwh.sum(),
        shade_kwh=roof_factor * logged["shade_kwh"].sum(),
        clipping_kwh=roof_factor * logged["clipped_kwh"].sum() if has_limit else np.nan,
        snow_kwh=snow_kwh if is_snow_known or snow_kwh else np.nan,
        faults_kwh=weak_kwh + obstructed_kwh[is_outage].sum(),
        curtailment_kwh=curtailed_kwh.sum(),
    )
    # Against a wrong size, a sound roof looks like one with faults.
    if any(problem.code == "size_mismatch" for problem in problems):
        return losses._replace(snow_kwh=np.nan, faults_kwh=np.nan)
    return losses


def _weak_kwh(
    days: pd.DataFrame, site: Site, dates: pd.DatetimeIndex, available_kwh: np.ndarray
) -> float:
    """What the days of `dates` lacked, as far as the performance index was clearly down."""
    shares = shares_of_the_best(days, last_entered_day(site, site.today()))
    day_shares = np.append(1, shares)[shares.index.searchsorted(dates, side="right")]
    return (available_kwh * (1 / day_shares - 1))[day_shares < WEAK_SHARE].sum()


def _stated_kwh(problems: list[Problem], days: pd.DataFrame) -> float:
    """The cost of a present weakness that began within `days`. The index does not find them all."""
    first_day = days["date"].iloc[0].date()
    return sum(
        problem.lost_kwh or 0
        for problem in problems
        if problem.code == "underperforming" and problem.since and problem.since >= first_day
    )
