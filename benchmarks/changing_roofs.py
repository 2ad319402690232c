"""How the forecast follows events that are laid on real roofs.

Each home has one site with an hourly or finer log. Each event is tried on several dates.
"""

from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.support.arguments import argument_parser
from fusion_pipeline import job
from fusion_pipeline.config import Home
from fusion_pipeline.evaluation.results import read_results
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.stages import forecast_uncertainty
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import RAW_INVERTER_LOGS
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.hours import duration_h

HISTORY_DAYS = 120
SCORED_DAYS = 28
DAYS_BETWEEN_TRIALS = 160
FAULT_DAYS = 40
# Each has a factor on the FAULT_DAYS before the event, and one from the event on.
STEPS = {
    "Steady": (1, 1),
    "Half of the roof fails": (1, 0.5),
    "A quarter fails": (1, 0.75),
    "Half is repaired": (0.5, 1),
    "The roof is doubled": (1, 2),
    "The inverter dies": (1, 0),
    "The inverter is replaced": (0, 1),
}
# Each has a battery, in kWh per kWp, behind a house that takes LOAD_KW_PER_KWP.
ZERO_EXPORTS = {"Zero export, with a battery": 1.5, "Zero export, without one": 0}
LOAD_KW_PER_KWP = (0.05, 0.2)


def trial(path: Path, first_day: int, event: str) -> dict[str, object]:
    """The scored days' forecasts, and what the roof could have given on them."""
    config = Home.load(path).config
    [(name, site)] = config.sites.items()
    start = config.start + timedelta(first_day)
    days = Days(start, start + timedelta(HISTORY_DAYS + SCORED_DAYS - 1))
    site = site.model_copy(update={"curtailed": event in ZERO_EXPORTS})
    changes = {"start": days.first, "end": days.last, "sites": {name: site}}
    home = Home(path, config.model_copy(update=changes))

    database = Database(None)
    job.read_inbox(home, database)
    with database.writing() as session:
        log = session.read(RAW_INVERTER_LOGS, name, days, site.timezone)
        dates = log["period_start"].dt.tz_convert(site.timezone).dt.tz_localize(None).dt.normalize()
        since_event = (dates - days.index[HISTORY_DAYS]).dt.days
        before, after = STEPS.get(event, (1, 1))
        factors = np.select([since_event >= 0, since_event >= -FAULT_DAYS], [after, before], 1)
        available_kwh = factors * log["energy_kwh"]
        logged_kwh = available_kwh
        if event in ZERO_EXPORTS:
            logged_kwh = without_export(available_kwh, duration_h(log), site.kwp, event)
        session.execute(f"DELETE FROM {RAW_INVERTER_LOGS.name}")
        session.insert(RAW_INVERTER_LOGS, log.assign(site=name, energy_kwh=logged_kwh))
    job.run_stage(forecast_uncertainty.STAGE, home, database, Request(days, is_forced=False))

    scored = read_results(home.config, database, days).set_index("date")[HISTORY_DAYS:]
    return {
        "event": event,
        "trial": f"{path.name} {first_day}",
        "forecast_kwh": scored["forecast_kwh"].to_numpy(),
        "truth_kwh": available_kwh.groupby(dates).sum().reindex(scored.index).to_numpy(),
    }


def without_export(kwh: pd.Series, length_h: np.ndarray, kwp: float, event: str) -> list[float]:
    loads_kwh = kwp * length_h * np.random.default_rng(0).uniform(*LOAD_KW_PER_KWP, len(kwh))
    stored_kwh = 0.0
    given_kwh = []
    for available_kwh, load_kwh in zip(kwh, loads_kwh, strict=True):
        given_kwh.append(min(available_kwh, load_kwh + ZERO_EXPORTS[event] * kwp - stored_kwh))
        stored_kwh = max(stored_kwh + given_kwh[-1] - load_kwh, 0)
    return given_kwh


def summary(trials: pd.DataFrame) -> pd.DataFrame:
    """By event: the daily error, and the days until the forecast is nearer the new roof's."""
    steady_kwh = trials[trials["event"] == "Steady"].set_index("trial")["forecast_kwh"]
    rows = {}
    for event, of_event in trials.groupby("event", sort=False):
        forecast_kwh = np.stack(of_event["forecast_kwh"])
        truth_kwh = np.stack(of_event["truth_kwh"])
        row = rows[event] = {"Trials": len(of_event)}
        if truth_kwh.any():
            row["Error, %"] = 100 * np.abs(forecast_kwh - truth_kwh).sum() / truth_kwh.sum()
        before, after = STEPS.get(event, (1, 1))
        if before != after:
            factors = forecast_kwh / np.stack(steady_kwh[of_event["trial"]])
            is_following = np.abs(factors - after) < np.abs(factors - before)
            delays = np.where(is_following.any(axis=1), is_following.argmax(axis=1), SCORED_DAYS)
            row |= {"Days, median": np.median(delays), "Days, most": delays.max()}
    return pd.DataFrame.from_dict(rows, orient="index")


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("homes", nargs="+", type=Path)
    jobs = []
    for home_path in parser.parse_args().homes:
        settings = Home.load(home_path).config
        last_start = len(Days(settings.start, settings.last_day())) - HISTORY_DAYS - SCORED_DAYS
        for offset in range(0, last_start, DAYS_BETWEEN_TRIALS):
            jobs += [delayed(trial)(home_path, offset, name) for name in (*STEPS, *ZERO_EXPORTS)]
    print(summary(pd.DataFrame(Parallel(-1)(jobs))).round(1).to_string())
