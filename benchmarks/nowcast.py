"""The nowcast against clear-sky-index persistence, walking forward month by month.

With `--online`, it measures what ALHM gains from ALOHA between its daily fits.
"""

from collections import Counter
from copy import deepcopy
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support import unisolar
from benchmarks.support.arguments import argument_parser
from fusion_pipeline import job
from fusion_pipeline.config import FusionSettings, Home, ResearchSettings
from fusion_pipeline.evaluation.metrics import band_scores, point_scores
from fusion_pipeline.research.nowcast_inputs import (
    ahead,
    hourly_batches,
    lag_features,
    resolution,
    step_grid,
    with_output,
)
from fusion_pipeline.research.nowcaster import new_nowcaster
from fusion_pipeline.solar.weather import day_ahead_weather
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import RAW_INVERTER_LOGS, RAW_WEATHER
from fusion_pipeline.util.days import Days

ONLINE_FROM_DAY = 30
ONLINE_EVERY_DAYS = 10


def home_steps(home: Home) -> pd.DataFrame:
    [(name, site)] = home.config.sites.items()
    database, days = Database(None), Days(home.config.start, home.config.last_day())
    job.read_inbox(home, database)
    with database.reading() as session:
        log = session.read(RAW_INVERTER_LOGS, name, days, site.timezone)
        weather = session.read(RAW_WEATHER, name, days, site.timezone)
    steps = step_grid(site, *days.edges(site.timezone)[[0, -1]], resolution(log))
    return with_output(site, steps, log, day_ahead_weather(weather, steps))


def compare(steps: pd.DataFrame, model: str, settings: FusionSettings) -> pd.DataFrame:
    """By step ahead, on the measured steps with sun, from the second month on."""
    X, Y = lag_features(steps)
    month, _ = pd.factorize(steps["date"].dt.to_period("M"))
    bands = np.full((3, *Y.shape), np.nan)
    for number in range(1, month.max() + 1):
        nowcaster = new_nowcaster(model, settings).fit(steps[month < number])
        features, _ = nowcaster.features_and_targets(steps)
        bands[:, month == number] = nowcaster.predict_with_band(features[month == number])
    rows = {}
    for n, step in enumerate(Y):
        is_scored = (
            (month > 0) & Y[step].notna() & steps["power"].notna() & (X[f"clear_sky_{step}"] > 0)
        )
        actual, (power, lower, upper) = Y[step][is_scored].to_numpy(), bands[:, is_scored, n]
        persistence = point_scores(actual, ahead(X, "persistence")[is_scored, n])["rmse_kwh"]
        ours = point_scores(actual, power)["rmse_kwh"]
        band = band_scores(actual, lower, upper, settings.confidence)
        rows[step] = {
            "Persistence, RMSE % of kWp": 100 * persistence,
            f"{model}, RMSE % of kWp": 100 * ours,
            "Ratio": ours / persistence,
            "95 % band held, %": band["coverage_percent"],
            "Interval score, % of kWp": 100 * band["interval_score_kwh"],
        }
    return pd.DataFrame(rows)


def online_gain(steps: pd.DataFrame) -> pd.DataFrame:
    """The RMSE in % of kWp by step ahead, on days that each begin with a fit."""
    X, Y = lag_features(steps)
    forecasts = {name: pd.DataFrame(np.nan, Y.index, Y.columns) for name in ("Fit", "Online")}
    decisions: Counter[str] = Counter()
    for day in steps["date"].unique()[ONLINE_FROM_DAY::ONLINE_EVERY_DAYS]:
        fitted = new_nowcaster("alhm", FusionSettings()).fit(steps[steps["date"] < day])
        online = deepcopy(fitted)
        rows = steps.index[steps["date"] == day]
        midnight = steps["period_start"][rows[0]]
        offered = 0
        for count, row in enumerate(rows, start=1):
            past = rows[:count]
            batches = hourly_batches(steps.loc[past], X.loc[past], Y.loc[past], midnight)
            for offer in batches[offered:] if online.learns_online else ():
                online.partial_fit(*offer)
            offered = len(batches)
            for name, nowcaster in (("Fit", fitted), ("Online", online)):
                forecasts[name].loc[row] = nowcaster.predict(X.loc[[row]])[0]
        decisions += online.decisions_
    print(dict(decisions))
    lit = Y.where(ahead(X, "clear_sky") > 0)
    mean_squares = {name: ((power - lit) ** 2).mean() for name, power in forecasts.items()}
    return 100 * pd.DataFrame(mean_squares).T ** 0.5


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("homes", nargs="*", type=Path)
    parser.add_argument("--unisolar", type=Path)
    parser.add_argument("--model", default="res2-elm")
    parser.add_argument("--interval", default=ResearchSettings().interval)
    parser.add_argument("--online", action="store_true")
    arguments = parser.parse_args()
    settings = FusionSettings(research=ResearchSettings(interval=arguments.interval))
    sites = {path.name: home_steps(Home.load(path)) for path in arguments.homes}
    if arguments.unisolar:
        sites["UNISOLAR"] = unisolar.read_steps(arguments.unisolar)
    for name, steps in sites.items():
        if arguments.online:
            table = online_gain(steps)
        else:
            table = compare(steps, arguments.model, settings)
        print(f"{name}\n{table.round(2).to_string()}\n", flush=True)
