"""A model's daily error and its hourly bands, a day ahead.

The keys are those of `[fusion.research]`. Days and hours count from the 61st day on. An hour counts
while the sun is over 10° high, unless its row says otherwise.
"""

from datetime import timedelta
from pathlib import Path
from time import perf_counter

import numpy as np
import pandas as pd

from benchmarks.support.arguments import argument_parser
from fusion_pipeline import job
from fusion_pipeline.config import Home, ResearchSettings
from fusion_pipeline.evaluation import metrics
from fusion_pipeline.evaluation.metrics import scored_days
from fusion_pipeline.evaluation.results import read_results
from fusion_pipeline.forecast.walk_forward import MIN_TRAIN_DAYS
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.quantiles import NAMED_LEVELS

MAX_ZENITH_DEG = 80


def with_settings(home: Home, model: str, research: ResearchSettings) -> Home:
    fusion = home.config.fusion.model_copy(update={"research": research})
    return Home(home.path, home.config.with_model(model).model_copy(update={"fusion": fusion}))


def hourly_scores(lit_hours: pd.DataFrame, forecasts: pd.DataFrame) -> dict[str, float]:
    hours = lit_hours.merge(forecasts.dropna(subset="p10_kwh"), on="period_start")
    if hours.empty:
        return {}
    actual_kwh = hours["energy_kwh"].to_numpy()
    quantiles_kwh = hours[list(NAMED_LEVELS)].to_numpy()
    p10_kwh, _, p90_kwh = quantiles_kwh.T
    pinball_kwh = metrics.pinball(actual_kwh, quantiles_kwh, np.array([*NAMED_LEVELS.values()]))
    return {
        "P10-P90 held, %": metrics.coverage_percent(actual_kwh, p10_kwh, p90_kwh),
        "pinball, % of mean": 100 * pinball_kwh / actual_kwh.mean(),
    }


def scores(home: Home, max_days: int | None) -> dict[str, float]:
    [(name, site)] = home.config.sites.items()
    days = Days(home.config.start, home.config.last_day())
    if max_days:
        days = Days(days.first, min(days.last, days.first + timedelta(max_days - 1)))
    database = Database(None)
    started = perf_counter()
    job.run_steps(job.DAY_AHEAD_STEPS, home, database, Request(days, is_forced=False))
    seconds = perf_counter() - started

    scored = scored_days(read_results(home.config, database, days))
    actual_kwh = scored["actual_kwh"].to_numpy()
    ai_scores = metrics.point_scores(actual_kwh, scored["ai_kwh"].to_numpy())
    band = scored[["lower_kwh", "upper_kwh"]].to_numpy().T
    row = {
        "Daily error of the AI forecast, %": ai_scores["error_percent"],
        "Daily 95 % band held, %": metrics.coverage_percent(actual_kwh, *band),
        "Seconds": seconds,
    }
    with database.reading() as session:

        def read(table: schema.Table) -> pd.DataFrame:
            return session.read(table, name, days, site.timezone)

        hours = read(schema.SOLAR_HOURS).merge(read(schema.PRODUCTION_HOURS))
        own = read(schema.AI_HOURS)
        exported = read(schema.HOURLY_FORECASTS)

    is_scored = hours["date"].isin(scored["date"])
    is_sun_high = hours["zenith"] < MAX_ZENITH_DEG
    is_early = hours["date"] < pd.Timestamp(days.first + timedelta(MIN_TRAIN_DAYS))
    cases = {
        "Own quantiles, all lit hours": (is_scored & (hours["ghi_clear"] > 0), own),
        "Exported hours": (is_scored & is_sun_high, exported),
        "All with a forecast above zero": (is_scored, exported[exported["forecast_kwh"] > 0]),
        "Before the first model": (is_early & is_sun_high, exported),
    }
    for title, (is_counted, forecasts) in cases.items():
        counted = hours.loc[is_counted, ["period_start", "energy_kwh"]].dropna()
        row |= {f"{title}: {key}": x for key, x in hourly_scores(counted, forecasts).items()}
    return row


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("model")
    parser.add_argument("homes", nargs="+", type=Path)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--days", type=int, help="Use only so many first days of each home.")
    arguments = parser.parse_args()
    pairs = [pair.split("=") for pair in arguments.set]
    research = ResearchSettings(**{key: int(x) if x.isdigit() else x for key, x in pairs})
    table = {
        path.name: scores(with_settings(Home.load(path), arguments.model, research), arguments.days)
        for path in arguments.homes
    }
    print(pd.DataFrame(table).round(2).to_string())
