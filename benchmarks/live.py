"""The live forecast against the day-ahead curve, on the rest of the day at each full hour."""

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
from fusion_pipeline.util.days import Days

HOURS = range(4, 23)


def scores_by_hour(home: Home) -> pd.DataFrame:
    """What `fusion backtest --at` gives for the home's only site, at each hour with production."""
    config = home.config
    database = Database(None)
    days = Days(config.start, config.last_day())
    job.run_steps(job.DAY_AHEAD_STEPS, home, database, Request(days, is_forced=False))
    results = read_results(config, database, days)

    rows = {}
    for hour in HOURS:
        scored = scored_intraday_days(with_rest_of_day(results, config, database, time(hour)))
        if scored["remaining_actual_kwh"].sum() > 0:
            scores = intraday_scores(scored)
            rows[hour] = {
                "Live error, %": scores["error_percent"][LIVE],
                "Day-ahead error, %": scores["error_percent"][DAY_AHEAD],
                "Ratio": scores["error_percent"][LIVE] / scores["error_percent"][DAY_AHEAD],
                "P10 to P90 held, %": scores["p10_p90_percent"][LIVE],
            }
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("homes", nargs="+", type=Path)
    for path in parser.parse_args().homes:
        table = scores_by_hour(Home.load(path))
        print(f"{path.name}\n{table.round(3).to_string()}\n", flush=True)
