"""The nowcast against clear-sky-index persistence, walking forward month by month.

python benchmarks/nowcast.py [--model NAME] [--unisolar FOLDER] [HOME...]
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import unisolar

from fusion_pipeline import job
from fusion_pipeline.config import Home
from fusion_pipeline.days import Days
from fusion_pipeline.evaluation.metrics import coverage_percent, point_scores
from fusion_pipeline.nowcast.grid import resolution, step_grid, with_output
from fusion_pipeline.nowcast.lags import MAX_STEPS, ahead, is_learnable, lag_features
from fusion_pipeline.nowcast.nowcaster import Nowcaster
from fusion_pipeline.nowcast.registry import nowcast_model
from fusion_pipeline.solar.weather import day_ahead_weather
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import RAW_INVERTER_LOGS, RAW_WEATHER


def home_steps(home: Home) -> pd.DataFrame:
    [(name, site)] = home.config.sites.items()
    database, days = Database(None), Days(home.config.start, home.config.last_day())
    job.read_inbox(home, database)
    with database.reading() as session:
        log = session.read(RAW_INVERTER_LOGS, name, days, site.timezone)
        weather = session.read(RAW_WEATHER, name, days, site.timezone)
    steps = step_grid(site, *days.edges(site.timezone)[[0, -1]], resolution(log))
    return with_output(site, steps, log, day_ahead_weather(weather, steps))


def compare(steps: pd.DataFrame, model: str) -> pd.DataFrame:
    """By step ahead, on the measured steps with sun, from the second month on."""
    X, Y = lag_features(steps)
    learnable, month = is_learnable(X, Y), pd.factorize(steps["date"].dt.to_period("M"))[0]
    bands = np.full((3, *Y.shape), np.nan)
    for number in range(1, month.max() + 1):
        is_trained = learnable & (X.index < np.argmax(month == number) - MAX_STEPS)
        nowcaster = Nowcaster(nowcast_model(model)).fit(X[is_trained], Y[is_trained])
        bands[:, month == number] = nowcaster.predict_with_band(X[month == number])
    rows = {}
    for n, step in enumerate(Y):
        is_scored = (
            (month > 0) & Y[step].notna() & steps["power"].notna() & (X[f"clear_sky_{step}"] > 0)
        )
        actual, (power, lower, upper) = Y[step][is_scored].to_numpy(), bands[:, is_scored, n]
        persistence = point_scores(actual, ahead(X, "persistence")[is_scored, n])["rmse_kwh"]
        ours = point_scores(actual, power)["rmse_kwh"]
        rows[step] = {
            "Persistence, RMSE % of kWp": 100 * persistence,
            f"{model}, RMSE % of kWp": 100 * ours,
            "Ratio": ours / persistence,
            "95 % band held, %": coverage_percent(actual, lower, upper),
        }
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("homes", nargs="*", type=Path)
    parser.add_argument("--unisolar", type=Path)
    parser.add_argument("--model", default="res2-elm")
    arguments = parser.parse_args()
    sites = {path.name: home_steps(Home.load(path)) for path in arguments.homes}
    if arguments.unisolar:
        sites["UNISOLAR"] = unisolar.read_steps(arguments.unisolar)
    for name, steps in sites.items():
        print(f"{name}\n{compare(steps, arguments.model).round(2).to_string()}\n")
