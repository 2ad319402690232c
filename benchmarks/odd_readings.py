"""How often readings are marked as odd, as they were logged and with faults planted in them."""

from collections.abc import Callable
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.nowcast import home_steps
from benchmarks.support import unisolar
from benchmarks.support.arguments import argument_parser
from fusion_pipeline import job
from fusion_pipeline.config import FusionSettings, Home
from fusion_pipeline.evaluation.odd_hours import JUDGED_DAYS, ORDINARY_DAYS, odd_hours
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.quality.latest_readings import ASLEEP_ZENITH_DEG
from fusion_pipeline.research.nowcast_inputs import ENVELOPE_DAYS
from fusion_pipeline.research.nowcaster import (
    Nowcaster,
    has_daylight_next,
    new_nowcaster,
    odd_readings,
)
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import logged_and_forecast_hours
from fusion_pipeline.util.days import Days

# By its name, the share of a reading that a fault leaves. It hits one in the day's sunniest third.
FAULTS = {"drop to 0": 0.0, "drop to 40 %": 0.4}
# The check takes a milder drop for a cloud, so it is tried on deep ones too.
CHECK_FAULTS = FAULTS | {"drop to 2 %": 0.02, "drop to 10 %": 0.1}
NOWCAST_EVERY_DAYS = 7


def sunny_row(sunshine: pd.Series, random: np.random.Generator) -> int:
    return random.choice(sunshine.nlargest(max(len(sunshine) // 3, 1)).index)


def mean_percent(rows: list[dict[str, float]]) -> pd.Series:
    return 100 * pd.DataFrame(rows).mean()


def with_fault(rows: pd.DataFrame, column: str, row: int, share: float) -> pd.DataFrame:
    return rows.assign(**{column: rows[column].mask(rows.index == row, share * rows[column])})


def check_rates(home: Home) -> pd.Series:
    """The share of sound days on which the check fails. A fault is planted on the last one.

    Days are sound if all that the check judges are usable.
    """
    database = Database(None)
    days = Days(home.config.start, home.config.last_day())
    job.run_steps(job.DAY_AHEAD_STEPS, home, database, Request(days, is_forced=False))
    with database.reading() as session:
        hours = logged_and_forecast_hours(session, [*home.config.sites], days, ASLEEP_ZENITH_DEG)
    random = np.random.default_rng(0)
    rows = []
    for last in hours["date"].unique()[ORDINARY_DAYS + JUDGED_DAYS :]:
        judged = Days(last.date() - timedelta(JUDGED_DAYS - 1), last.date())
        first = last - timedelta(ORDINARY_DAYS + JUDGED_DAYS - 1)
        window = hours[hours["date"].between(first, last)]
        if not window["is_usable"][window["date"] >= pd.Timestamp(judged.first)].all():
            continue
        hit = sunny_row(window["forecast_kwh"][window["date"] == last], random)
        row = {"check fails": len(odd_hours(window, judged)) > 0}
        for name, share in CHECK_FAULTS.items():
            faulty = with_fault(window, "energy_kwh", hit, share)
            row[f"check finds a {name}"] = hit in odd_hours(faulty, judged).index
        rows.append(row)
    return mean_percent(rows)


def nowcast_rates(steps: pd.DataFrame) -> pd.Series:
    """The share of daylight readings that the default nowcast marks."""
    random = np.random.default_rng(0)
    rows = []
    for day in steps["date"].unique()[ORDINARY_DAYS::NOWCAST_EVERY_DAYS]:
        nowcaster = new_nowcaster("res2-elm", FusionSettings()).fit(steps[steps["date"] < day])
        recent = steps[steps["date"].between(day - timedelta(ENVELOPE_DAYS + 1), day)]
        today = recent[recent["date"] == day]
        lit = today[(today["clear_sky"] > 0) & today["power"].notna()]
        if lit.empty:
            continue
        marks = marks_of(nowcaster, since=today["period_start"].min())
        X, _ = nowcaster.features_and_targets(recent)
        row = {"nowcast marks": len(marks(recent)) / has_daylight_next(X.loc[today.index]).sum()}
        hit = sunny_row(lit["clear_sky"], random)
        for name, share in FAULTS.items():
            marked = marks(with_fault(recent, "power", hit, share))
            row[f"nowcast finds a {name}"] = (marked == steps["period_end"][hit]).any()
        rows.append(row)
    return mean_percent(rows)


def marks_of(nowcaster: Nowcaster, since: pd.Timestamp) -> Callable[[pd.DataFrame], pd.Series]:
    def marks(steps: pd.DataFrame) -> pd.Series:
        X, _ = nowcaster.features_and_targets(steps)
        return odd_readings(nowcaster, steps, X, kwp=1, since=since)["period_end"]

    return marks


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("homes", nargs="*", type=Path)
    parser.add_argument("--unisolar", type=Path)
    arguments = parser.parse_args()
    rates = {}
    for path in arguments.homes:
        home = Home.load(path)
        rates[path.name] = pd.concat([check_rates(home), nowcast_rates(home_steps(home))])
    if arguments.unisolar:
        rates["UNISOLAR"] = nowcast_rates(unisolar.read_steps(arguments.unisolar))
    print(pd.DataFrame(rates).round(1).to_string())
