"""Finds recent logged hours that the weather does not explain, such as a dropout at noon."""

from itertools import islice

import numpy as np
import pandas as pd

from fusion_pipeline.config import Config, Site
from fusion_pipeline.evaluation.scores import last_days
from fusion_pipeline.pipeline.engine.runner import MAX_BATCH_SITES
from fusion_pipeline.quality.latest_readings import ASLEEP_ZENITH_DEG
from fusion_pipeline.research.res2_elm.detectors import ResidualSeries, is_large_miss, is_odd
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import logged_and_forecast_hours
from fusion_pipeline.util.arrays import Groups, median, ratio
from fusion_pipeline.util.days import HOURS_PER_DAY, Days, day_numbers
from fusion_pipeline.util.problems import Problem, note
from fusion_pipeline.util.text import decimals_for

CHECK_NAME = "readings_are_ordinary"
# So many last days are judged, against the usable ones among so many before them.
JUDGED_DAYS = 3
ORDINARY_DAYS = 60
# By judgement, fewer days do not show how far a cloud can go. Only a dropout is odd until then.
MIN_ORDINARY_DAYS = 7
CHECK_DESCRIPTION = f"No hour of the last {JUDGED_DAYS} days is too odd for a cloud."
MAX_NAMED_HOURS = 3

# A day's miss is measured on the hours that should give over this share of its best one.
INFORMATIVE_SHARE = 0.25
# Two detectors are enough, since the envelope lets even a dropout pass on a dull day.
VOTES = 2
# Clouds make a few hours odd every week. So an hour must also be further from what was expected,
# by the logarithm of their ratio, than this many times the furthest ordinary one. In steps of 0.25,
# this is the least margin that fails about 1 % of sound days or fewer on each of eight sites.
RECORD_MARGIN = 1.75
# This share of the mean is added to both sides of a ratio, so that zero has a logarithm.
RATIO_FLOOR_SHARE = 0.05


def with_expectation(
    actual: np.ndarray, forecast: np.ndarray, day: np.ndarray, hour: np.ndarray
) -> ResidualSeries:
    """Pairs each daylight hour with its forecast, corrected for shade and for the day's weather.

    The forecast is multiplied by the median ratio of actual to forecast: first that of the same
    `hour` (0 to 23) on all days, and then that of its own `day`. The hours are in time order.
    """
    days = Groups(day)

    def shares_of(expected: np.ndarray) -> np.ndarray:
        shares = np.full((len(days), HOURS_PER_DAY), np.nan)
        shares[days.of_row, hour] = ratio(actual, expected)
        return shares

    shaded = forecast * np.nan_to_num(median(shares_of(forecast).T), nan=1)[hour]
    is_informative = shaded > INFORMATIVE_SHARE * days.max(shaded)[days.of_row]
    day_factors = np.nan_to_num(median(shares_of(shaded * is_informative)), nan=1)
    return ResidualSeries(actual, shaded * day_factors[days.of_row])


def is_unexplained(ordinary: ResidualSeries, judged: ResidualSeries) -> np.ndarray:
    """Whether each judged hour is odd, and is zero or further off than any cloud made one."""
    is_marked = is_odd(ordinary, judged, VOTES)
    if not is_marked.any():
        return is_marked
    floor = RATIO_FLOOR_SHARE * ordinary.expected.mean() or 1.0

    def distances(readings: ResidualSeries) -> np.ndarray:
        return np.abs(np.log((readings.actual.clip(0) + floor) / (readings.expected + floor)))

    # No cloud takes all light, and an earlier dropout must not excuse the next.
    may_be_cloud = is_large_miss(ordinary, ordinary) & (ordinary.actual > floor)
    record = distances(ordinary)[may_be_cloud].max(initial=0)
    is_dropout = judged.actual <= 0
    return is_marked & (is_dropout | (distances(judged) > RECORD_MARGIN * record))


def notes(config: Config, database: Database) -> list[Problem]:
    """One for each site that has odd hours in its last JUDGED_DAYS.

    Sound roofs have some too, so they are no problem for the owner.
    """
    judged = last_days(config, JUDGED_DAYS)
    days = judged.shifted(-ORDINARY_DAYS, 0)
    found = []
    names = iter(config.sites)
    while batch := list(islice(names, MAX_BATCH_SITES)):
        with database.reading() as session:
            rows = logged_and_forecast_hours(session, batch, days, ASLEEP_ZENITH_DEG)
        for name, hours in rows.groupby("site"):
            odd = odd_hours(hours, judged)
            if len(odd):
                found.append(note(_in_words(odd, config.sites[name]), name))
    return found


def odd_hours(hours: pd.DataFrame, judged: Days) -> pd.DataFrame:
    """Of one site's `logged_and_forecast_hours`, the odd ones on `judged`, with `expected_kwh`."""
    day = day_numbers(hours["date"])
    readings = with_expectation(
        actual=hours["energy_kwh"].to_numpy(),
        forecast=hours["forecast_kwh"].to_numpy(),
        day=day,
        hour=hours["period_start"].dt.hour.to_numpy(),
    )
    is_judged = day >= judged.first.toordinal()
    is_ordinary = ~is_judged & hours["is_usable"].to_numpy()
    is_marked = is_judged.copy()
    is_marked[is_judged] = is_unexplained(readings.only(is_ordinary), readings.only(is_judged))
    if len(np.unique(day[is_ordinary])) < MIN_ORDINARY_DAYS:
        is_marked &= readings.actual <= 0
    return hours[is_marked].assign(expected_kwh=readings.expected[is_marked])


def _in_words(odd: pd.DataFrame, site: Site) -> str:
    decimals = decimals_for(site.kwp)
    named = [
        f"the hour from {hour.period_start.tz_convert(site.timezone):%H:%M on %Y-%m-%d} gave "
        f"{hour.energy_kwh:.{decimals}f} kWh, not about {hour.expected_kwh:.{decimals}f}"
        for hour in odd.tail(MAX_NAMED_HOURS).itertuples()
    ]
    count = "an odd reading" if len(odd) == 1 else f"{len(odd)} odd readings"
    return f"the log has {count}: {'; '.join(named)}"
