"""Fusion's errors on GEFCom2014, beside EMHASS and the competition's winner.

The first run downloads the data, and installs EMHASS into a venv of its own, under cache/.
"""

import subprocess
import sys
import venv
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support.arguments import argument_parser
from benchmarks.support.gefcom_data import CACHE, SYSTEMS, build_home, read_from_wheel, system
from benchmarks.support.measure import FUSION, Cost, cost_of
from benchmarks.support.replay import learning_table, learning_task, restating
from fusion_pipeline.backtest import backtest
from fusion_pipeline.config import Home
from fusion_pipeline.evaluation.metrics import pinball, point_scores, scored_days, scores
from fusion_pipeline.forecast.learned_model import ForestEnsemble
from fusion_pipeline.pipeline.engine.stage import Task
from fusion_pipeline.pipeline.stages.shared.weather import hourly_weather
from fusion_pipeline.solar.irradiance import components
from fusion_pipeline.store.schema import SOLAR_HOURS

EMHASS = "emhass==0.18.7"
EMHASS_REPLAY = Path(__file__).parent / "support" / "emhass_replay.py"
LEVELS = np.arange(1, 100) / 100
# The edges of tasks 4 to 15, which the final ranking counted.
MONTHS = pd.date_range("2013-07-01", "2014-07-01", freq="MS", tz="UTC")


def pinball_loss(task: Task, power: pd.Series) -> float:
    """The mean of the months, each forecast by a model fitted on all before it. Nights count."""
    hours, own_features, target = learning_table(task)
    restate = restating(task)
    starts, losses = pd.DatetimeIndex(hours["period_start"]), []
    for first, stop in pairwise(MONTHS):
        is_trained, is_scored = (
            (starts < first) & ~np.isnan(target),
            (starts >= first) & (starts < stop),
        )
        # Within its month, a model learns nothing more of the shade.
        features = restate(own_features, first.toordinal())
        model = ForestEnsemble().fit(features[is_trained], target[is_trained])
        _, lit = model.predict_with_quantiles(features[is_scored], LEVELS)
        actual = power[(power.index >= first) & (power.index < stop)]
        quantiles = pd.DataFrame(lit, starts[is_scored]).reindex(actual.index, fill_value=0)
        losses.append(pinball(actual.to_numpy(), quantiles.to_numpy(), LEVELS))
    return float(np.mean(losses))


def emhass_days(home: Home, task: Task, power: pd.Series) -> tuple[pd.DataFrame, Cost]:
    python, installed = CACHE / "emhass" / "bin" / "python", CACHE / "emhass" / EMHASS
    if not installed.exists():
        venv.create(installed.parent, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", EMHASS], check=True)
        installed.touch()
    hours = task[SOLAR_HOURS]
    weather = components(hours, hourly_weather(task)).set_axis(hours["period_start"])
    source, target = home.path / "for-emhass.csv", home.path / "from-emhass.csv"
    columns = ["ghi", "dni", "dhi", "temp_air", "wind_speed"]
    weather[columns].assign(actual_w=1000 * task.site.kwp * power).to_csv(source)
    cost = cost_of(python, EMHASS_REPLAY, task.site.model_dump_json(), source, target)
    return pd.read_csv(target, index_col=0, parse_dates=True), cost


def score_system(number: int, with_emhass: bool) -> dict[str, float]:
    home, power = build_home(number), system(number)["power"]
    task, days = learning_task(home), scored_days(backtest(home))
    table = scores(days, home.config.fusion.confidence)
    errors = table["error_percent"].to_dict()
    seconds = {
        "Seconds, fusion backtest": cost_of(*FUSION, "backtest", "--home", home.path).seconds
    }
    if with_emhass:
        emhass_kwh, cost = emhass_days(home, task, power)
        seconds["Seconds, EMHASS with its adjuster"] = cost.seconds
        for name, kwh in emhass_kwh.reindex(days["date"]).items():
            errors[name] = point_scores(days["actual_kwh"].to_numpy(), kwh.to_numpy())[
                "error_percent"
            ]
    return {
        **{f"Daily error %, {name}": error for name, error in errors.items()},
        "95 % band held, %": table["coverage_percent"]["Fusion"],
        "P10 to P90 held, %": table["p10_p90_percent"]["Fusion"],
        "Hourly pinball loss x 1000": 1000 * pinball_loss(task, power),
        **seconds,
    }


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("--without-emhass", action="store_true")
    with_emhass = not parser.parse_args().without_emhass
    results = {}
    for number in SYSTEMS:
        print(f"System {number} of {len(SYSTEMS)}", file=sys.stderr)
        results[f"gefcom-{number}"] = score_system(number, with_emhass)
    table = pd.DataFrame(results)
    print(table.assign(mean=table.mean(axis="columns")).round(2).to_string())
    entries = read_from_wheel("gefcom2014-solar-scores.csv", index_col=0).loc["Task4":"Task15"]
    best = entries.dropna(axis="columns").mean().min()
    print(f"\nThe competition's best pinball loss x 1000: {1000 * best:.2f}")
