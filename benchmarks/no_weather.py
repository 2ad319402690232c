"""The forecast and its bands on homes whose weather is taken away."""

import shutil
import tempfile
from datetime import time
from pathlib import Path

import pandas as pd

from benchmarks.support.arguments import argument_parser
from fusion_pipeline import job
from fusion_pipeline.backtest import with_rest_of_day
from fusion_pipeline.config import Home
from fusion_pipeline.evaluation.metrics import (
    DAY_AHEAD,
    LIVE,
    intraday_scores,
    scored_intraday_days,
)
from fusion_pipeline.evaluation.results import read_results
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.results import logged_and_forecast_hours
from fusion_pipeline.store.schema import HOURLY_FORECASTS
from fusion_pipeline.util.days import Days

WARM_UP_DAYS = 60
MEDIAN_DAYS = 14
MAX_ZENITH_DEG = 80
LIVE_AT = time(11)


def scores(home: Home) -> dict[str, float]:
    """In %, for the home's only site."""
    config = home.config
    database = Database(None)
    days = Days(config.start, config.last_day())
    job.run_steps(job.DAY_AHEAD_STEPS, home, database, Request(days, is_forced=False))
    results = read_results(config, database, days)
    logged = results.dropna(subset="actual_kwh")
    logged = logged.assign(median_kwh=logged["actual_kwh"].shift().rolling(MEDIAN_DAYS).median())
    scored_days = days.shifted(WARM_UP_DAYS, 0)
    scored = logged[logged["date"] >= pd.Timestamp(scored_days.first)]
    actual_kwh = scored["actual_kwh"]

    def error(column: str) -> float:
        return 100 * (scored[column] - actual_kwh).abs().mean() / actual_kwh.mean()

    def held(lower: str, upper: str) -> float:
        return 100 * actual_kwh.between(scored[lower], scored[upper]).mean()

    with database.reading() as session:
        hours = logged_and_forecast_hours(session, list(config.sites), scored_days, MAX_ZENITH_DEG)
        hours = hours.merge(session.read_all(HOURLY_FORECASTS), on="period_start")
    is_hour_held = hours["energy_kwh"].between(hours["p10_kwh"], hours["p90_kwh"])
    rest = intraday_scores(
        scored_intraday_days(with_rest_of_day(results, config, database, LIVE_AT))
    )
    return {
        "Median of the last 14 days, daily error": error("median_kwh"),
        "Fusion, daily error": error("forecast_kwh"),
        "Days in the band": held("lower_kwh", "upper_kwh"),
        "Days between P10 and P90": held("p10_kwh", "p90_kwh"),
        "Hours between P10 and P90": 100 * is_hour_held.mean(),
        "At 11:00, day-ahead error": rest["error_percent"][DAY_AHEAD],
        "At 11:00, live error": rest["error_percent"][LIVE],
        "At 11:00, between P10 and P90": rest["p10_p90_percent"][LIVE],
    }


def scores_without_weather(path: Path) -> dict[str, float]:
    """The same on a copy of the home, which has only its settings and its logs."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(path / "fusion.toml", folder)
        left_out = shutil.ignore_patterns("weather", "forecasts")
        shutil.copytree(path / "inbox", Path(folder, "inbox"), ignore=left_out)
        return scores(Home.load(Path(folder)))


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("homes", nargs="+", type=Path)
    by_home = {path.name: scores_without_weather(path) for path in parser.parse_args().homes}
    print(pd.DataFrame(by_home).round(1).to_string())
