"""What outside forecasters bring. They are made up, of the roof's real errors on other days."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.arguments import argument_parser
from fusion_pipeline import job
from fusion_pipeline.config import Home
from fusion_pipeline.evaluation.metrics import OURS, scored_days, scores
from fusion_pipeline.evaluation.results import read_results
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.pipeline.ingest.inbox import FORECASTS
from fusion_pipeline.pipeline.stages import forecast_uncertainty, forecasts
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days

# Another day lies so many days off: far enough for other weather, and near enough for the season.
OTHER_DAY_DISTANCES = np.r_[-45:-4, 5:46]
SHOWN = ["error_percent", "coverage_percent", "p10_p90_percent", "width_kwh", "interval_score_kwh"]


def made_up_forecasters(results: pd.DataFrame, seed: int) -> dict[str, list[np.ndarray]]:
    """By case: each forecaster's kWh on the days of `results`."""
    random = np.random.default_rng(seed)
    clear_kwh = results["clear_sky_kwh"].to_numpy()
    true_kwh = results["actual_kwh"].fillna(results["forecast_kwh"]).to_numpy()
    errors_kwh = (results["forecast_kwh"] - results["actual_kwh"]).to_numpy()
    day = np.arange(len(results))

    def of_other_days(kwh: np.ndarray) -> np.ndarray:
        shares = pd.Series(kwh / clear_kwh).dropna()
        others = [
            random.choice(shares.index.intersection(position + OTHER_DAY_DISTANCES))
            for position in day
        ]
        return shares[others].to_numpy() * clear_kwh

    def forecaster(correlation: float = 0, size: float = 1) -> np.ndarray:
        shared_kwh = correlation * np.nan_to_num(errors_kwh)
        own_kwh = np.sqrt(1 - correlation**2) * of_other_days(errors_kwh)
        return (true_kwh + size * (shared_kwh + own_kwh)).clip(0)

    equal = forecaster()
    alike = forecaster(correlation=0.8)
    is_absurd = random.random(len(day)) < 0.05
    return {
        "Equally good, and independent": [equal],
        "The same, 30 % too high": [1.3 * equal],
        "The same, in the second half only": [np.where(day > len(day) / 2, equal, np.nan)],
        "The same, absurd one day in twenty": [
            np.where(is_absurd, random.choice([0, 2, 1000], len(day)) * true_kwh, equal)
        ],
        "The same, at zero for 20 days in 100": [equal * (day % 100 < 80)],
        "Equally good, correlated at 0.8": [alike],
        "That one three times": [alike] * 3,
        "Useless": [of_other_days(results["forecast_kwh"].to_numpy())],
    }


def scores_by_case(home: Home, seed: int) -> pd.DataFrame:
    """For the home's only site. Only the last two stages are run again for each case."""
    config = home.config
    [(name, site)] = config.sites.items()
    database = Database(None)
    days = Days(config.start, config.last_day())
    job.run_steps(job.DAY_AHEAD_STEPS, home, database, Request(days, is_forced=False))
    alone = read_results(config, database, days)
    stages = (forecasts.STAGE, forecast_uncertainty.STAGE)
    with database.reading() as session:
        views = {view for stage in stages for view in stage.reads(config.fusion)}
        stored = {
            table: session.read(table, name, days, site.timezone)
            for table in schema.TABLES
            if table in views
        }

    by_case = {"None": alone}
    for case, forecasters in made_up_forecasters(alone, seed).items():
        columns = {f"y__{number}": kwh for number, kwh in enumerate(forecasters)}
        text = pd.DataFrame({"date": alone["date"], **columns}).to_csv(index=False)
        frames = stored | {FORECASTS.table: FORECASTS.read(File("made-up.csv", text.encode()))}
        for stage in stages:
            frames |= stage.compute(Task(site, config.fusion, days, frames)).rows
        computed = frames[forecasts.STAGE.table][["forecast_kwh"]].join(
            frames[forecast_uncertainty.STAGE.table][["lower_kwh", "upper_kwh", "quantiles_kwh"]]
        )
        by_case[case] = alone.assign(**computed)
    return pd.DataFrame(
        {
            case: scores(scored_days(results), config.fusion.confidence).loc[OURS, SHOWN]
            for case, results in by_case.items()
        }
    ).T


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("homes", nargs="+", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    by_home = {
        path.name: scores_by_case(Home.load(path), arguments.seed) for path in arguments.homes
    }
    table = pd.concat(by_home, axis="columns")
    for score in SHOWN:
        print(f"\n{score}\n{table.xs(score, axis='columns', level=1).round(2).to_string()}")
