"""How often sound roofs get a problem, and how soon a fault is listed and let go.

Each home has one site. Each morning is replayed from the rows that a run would then have had.
"""

from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.support.arguments import argument_parser
from fusion_pipeline import job
from fusion_pipeline.config import Home
from fusion_pipeline.evaluation.roof_faults import roof_fault
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.stages import forecast_uncertainty
from fusion_pipeline.quality import problems
from fusion_pipeline.quality.size import size_mismatch
from fusion_pipeline.store import checked
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days

RULES = (
    roof_fault,
    size_mismatch,
    problems.missing_or_unusable,
    problems.shifted,
    problems.curtailed,
)
# A fault leaves this share of the output.
FAULT_SHARES = (0, 0.2, 0.55, 0.75)
HISTORY_DAYS = 90
FAULT_DAYS = 45
REPAIRED_DAYS = 20
DAYS_BETWEEN_TRIALS = 470
# What a morning's run does not know yet of its own day.
UNKNOWN = {"reason": "no_data", "is_usable": False, "looks_held_back": False} | dict.fromkeys(
    ("energy_kwh", "clearness", "coverage", "capacity_share", "noon_offset_h", "peak_kw"), np.nan
)


def computed(home: Home, fault: Days | None = None, share: float = 1) -> Database:
    """The home's tables, with only that share of its log's energy on the days of the fault."""
    database = Database(None)
    job.read_inbox(home, database)
    if fault:
        edges = fault.edges(home.config.timezone)
        with database.writing() as session:
            session.execute(
                "UPDATE raw_inverter_logs SET energy_kwh = ? * energy_kwh "
                "WHERE period_start >= ? AND period_start < ?",
                [share, edges[0], edges[-1]],
            )
    job.run_stage(forecast_uncertainty.STAGE, home, database, Request(days_of(home), False))
    return database


def days_of(home: Home) -> Days:
    return Days(home.config.start, home.config.last_day())


def roof_days(home: Home, database: Database) -> pd.DataFrame:
    with database.reading() as session:
        return checked.roof_days(session, list(home.config.sites), days_of(home))


def mornings(days: pd.DataFrame, first: int = 0) -> Iterator[pd.DataFrame]:
    for today in range(first, len(days)):
        known = days[: today + 1].copy()
        known.loc[today, list(UNKNOWN)] = list(UNKNOWN.values())
        yield known


def false_alarms(path: Path) -> dict[str, str]:
    """By code: how often it was raised, and on how many days it stood."""
    home = Home.load(path)
    [site] = home.config.sites.values()
    days = roof_days(home, computed(home))
    listed = []
    for known in mornings(days):
        found = [rule(known, site) for rule in RULES]
        listed.append({problem.code: 1 for problem in found if problem})
    by_code = pd.DataFrame([{}, *listed]).fillna(0)
    figures = {
        code: f"{(stands.diff() > 0).sum()} ({stands.sum():.0f} d)"
        for code, stands in by_code.items()
    }
    return {"days": str(len(days))} | figures


def trial(path: Path, first_day: int, share: float) -> dict[str, float]:
    """What becomes of a fault that is laid on the roof, and then repaired."""
    config = Home.load(path).config
    [site] = config.sites.values()
    start = config.start + timedelta(first_day)
    fault = Days(start, start).shifted(HISTORY_DAYS, HISTORY_DAYS + FAULT_DAYS - 1)
    end = fault.last + timedelta(REPAIRED_DAYS)
    home = Home(path, config.model_copy(update={"start": start, "end": end}))
    days = roof_days(home, computed(home, fault, share))
    found = [roof_fault(known, site) for known in mornings(days, first=HISTORY_DAYS + 1)]
    is_listed = np.array([problem is not None for problem in found])
    at_the_end = found[FAULT_DAYS - 1]
    figures = {"share": share, "listed at its end, %": 100.0 * bool(at_the_end)}
    if not at_the_end:
        return figures

    delay_days = is_listed.argmax()
    figures["days until listed"] = delay_days + 1
    figures["days unlisted after that"] = (~is_listed[delay_days:FAULT_DAYS]).sum()
    figures["days until let go"] = is_listed[FAULT_DAYS:].sum() + 1
    if share and at_the_end.lost_kwh:
        true_kwh = days["energy_kwh"][HISTORY_DAYS:][:FAULT_DAYS].sum() * (1 / share - 1)
        figures["error of the loss, %"] = 100 * abs(at_the_end.lost_kwh / true_kwh - 1)
    return figures


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("homes", nargs="+", type=Path)
    paths = parser.parse_args().homes
    in_parallel = Parallel(n_jobs=-1)
    alarms = in_parallel(delayed(false_alarms)(path) for path in paths)
    print(pd.DataFrame(alarms, [path.name for path in paths]).T.fillna("").to_string())

    trial_days = HISTORY_DAYS + FAULT_DAYS + REPAIRED_DAYS
    trials = in_parallel(
        delayed(trial)(path, first_day, share)
        for path in paths
        for first_day in range(0, len(days_of(Home.load(path))) - trial_days, DAYS_BETWEEN_TRIALS)
        for share in FAULT_SHARES
    )
    by_share = pd.DataFrame(trials).groupby("share")
    print(by_share.agg(["count", "mean", "median", "max"]).round(1).T.to_string())
