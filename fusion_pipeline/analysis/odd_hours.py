"""The check of each site's last days for odd readings."""

from itertools import islice

import pandas as pd

from fusion_pipeline.analysis.forecast_scores import last_days
from fusion_pipeline.config import Config, Site
from fusion_pipeline.days import Days, day_numbers
from fusion_pipeline.engine.runner import MAX_BATCH_SITES
from fusion_pipeline.quality.odd_hours import is_unexplained, with_expectation
from fusion_pipeline.quality.steps import ASLEEP_ZENITH_DEG
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import logged_and_forecast_hours
from fusion_pipeline.text import decimals_for

CHECK_NAME = "readings_are_ordinary"
# So many last days are judged, against the usable ones among so many before them.
JUDGED_DAYS = 3
ORDINARY_DAYS = 60
CHECK_DESCRIPTION = f"No hour of the last {JUDGED_DAYS} days is too odd for a cloud."
MAX_NAMED_HOURS = 3


def warnings(config: Config, database: Database) -> dict[str, str]:
    """A sentence for each site that has such hours."""
    judged = last_days(config, JUDGED_DAYS)
    days = judged.shifted(-ORDINARY_DAYS, 0)
    sentences = {}
    names = iter(config.sites)
    while batch := list(islice(names, MAX_BATCH_SITES)):
        with database.reading() as session:
            rows = logged_and_forecast_hours(session, batch, days, ASLEEP_ZENITH_DEG)
        for name, hours in rows.groupby("site"):
            odd = odd_hours(hours, judged)
            if len(odd):
                sentences[name] = _in_words(odd, config.sites[name])
    return sentences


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
