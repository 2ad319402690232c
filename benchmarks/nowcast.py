"""The nowcast against clear-sky-index persistence, walking forward month by month.

With `--online`, it measures what ALHM gains from ALOHA between its daily fits. With `--live`, it
sets the model beside the live forecast, on the same steps.
"""

from collections import Counter
from copy import deepcopy
from datetime import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support import unisolar
from benchmarks.support.arguments import argument_parser
from fusion_pipeline import job
from fusion_pipeline.config import FusionSettings, Home, ResearchSettings
from fusion_pipeline.evaluation.metrics import band_scores, point_scores
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.live import replay_live
from fusion_pipeline.pipeline.nowcast import power_by_step
from fusion_pipeline.quality.latest_readings import measured_steps
from fusion_pipeline.research.nowcast_inputs import (
    MAX_STEPS,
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
from fusion_pipeline.store.schema import FORECASTS, LIVE_QUARTERS, RAW_INVERTER_LOGS, RAW_WEATHER
from fusion_pipeline.util.days import Days

ONLINE_FROM_DAY = 30
ONLINE_EVERY_DAYS = 10
LIVE_AT_HOURS = range(7, 18, 2)


def home_steps(home: Home) -> pd.DataFrame:
    [(name, site)] = home.config.sites.items()
    database, days = Database(None), Days(home.config.start, home.config.last_day())
    job.read_inbox(home, database)
    with database.reading() as session:
        log = session.read(RAW_INVERTER_LOGS, name, days, site.timezone)
        weather = session.read(RAW_WEATHER, name, days, site.timezone)
    steps = step_grid(site, *days.edges(site.timezone)[[0, -1]], resolution(log))
    measured_kwh = measured_steps(log, steps, site, earlier_inverters={}).energy_kwh
    return with_output(site, steps, measured_kwh, day_ahead_weather(weather, steps))


def model_bands(steps: pd.DataFrame, model: str, settings: FusionSettings) -> np.ndarray:
    """The power and the band in kW per kWp, by row and step ahead; NaN in the first month."""
    month, _ = pd.factorize(steps["date"].dt.to_period("M"))
    bands = np.full((3, len(steps), MAX_STEPS), np.nan)
    for number in range(1, month.max() + 1):
        nowcaster = new_nowcaster(model, settings).fit(steps[month < number])
        features, _ = nowcaster.features_and_targets(steps)
        bands[:, month == number] = nowcaster.predict_with_band(features[month == number])
    return bands


def live_bands(home: Home, steps: pd.DataFrame, settings: FusionSettings) -> np.ndarray:
    """The same for the live forecast; NaN but for the rows that end at one of LIVE_AT_HOURS."""
    config = home.config
    [(name, site)] = config.sites.items()
    database = Database(None)
    days = Days(config.start, config.last_day())
    job.run_steps(job.DAY_AHEAD_STEPS, home, database, Request(days, is_forced=False))
    clock_times = steps["period_end"].dt.tz_convert(site.timezone).dt.time
    bands = np.full((3, len(steps), MAX_STEPS), np.nan)
    for at in map(time, LIVE_AT_HOURS):
        replay_live(config, database, days, at)
        with database.reading() as session:
            quarters = session.read(LIVE_QUARTERS, name, days, site.timezone)
            limits_kw = session.read(FORECASTS, name, days, site.timezone).set_index("date")
        for row in np.flatnonzero(clock_times[:-MAX_STEPS] == at):
            coming = steps[row + 1 : row + 1 + MAX_STEPS]
            limit_kw = limits_kw["max_kw"][steps["date"][row]]
            power_kw = power_by_step(quarters, coming, settings.confidence, limit_kw)
            bands[:, row] = np.array(list(power_kw.values())) / site.kwp
    return bands


def compare(
    steps: pd.DataFrame, model: str, bands: np.ndarray, settings: FusionSettings
) -> pd.DataFrame:
    """By step ahead, on the measured steps with sun that have a forecast."""
    X, Y = lag_features(steps)
    rows = {}
    for n, step in enumerate(Y):
        is_measured = Y[step].notna() & steps["power"].notna()
        is_scored = is_measured & (X[f"clear_sky_{step}"] > 0) & ~np.isnan(bands[0, :, n])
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
    parser.add_argument("--live", action="store_true")
    arguments = parser.parse_args()
    settings = FusionSettings(research=ResearchSettings(interval=arguments.interval))
    homes = {path.name: Home.load(path) for path in arguments.homes}
    sites = {name: home_steps(home) for name, home in homes.items()}
    if arguments.unisolar:
        sites["UNISOLAR"] = unisolar.read_steps(arguments.unisolar)
    for name, steps in sites.items():
        if arguments.online:
            tables = [online_gain(steps)]
        else:
            by_model = {arguments.model: model_bands(steps, arguments.model, settings)}
            if arguments.live and name in homes:
                by_model["live"] = live_bands(homes[name], steps, settings)
            is_missing = np.isnan([bands[0] for bands in by_model.values()]).any(axis=0)
            tables = [
                compare(steps, model, np.where(is_missing, np.nan, bands), settings)
                for model, bands in by_model.items()
            ]
        print(f"{name}\n{pd.concat(tables).round(2).to_string()}\n", flush=True)
