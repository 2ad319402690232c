"""The time and memory of one roof's commands, first run, backtest and refresh."""

import re
import shutil
import tempfile
from datetime import timedelta
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support import loopback, roofs
from benchmarks.support.arguments import argument_parser
from benchmarks.support.gefcom_data import build_home
from benchmarks.support.living import FIRST_EVENING, ONE_ROOF, LivingHome
from benchmarks.support.measure import FUSION, Cost, beside_imports, cost_of, median_cost
from benchmarks.support.ui_backfill import backfill_from_the_ui
from fusion_pipeline.config import Home

REPEATS = 5


def commands(folder: Path) -> None:
    sky = np.random.default_rng(0).uniform(0.9, 1.1, (3, 365)) * np.linspace(10, 30, 365)
    rows = pd.DataFrame(
        sky.T, pd.date_range("2025-01-01", periods=365, name="date"), ["y_ai", "y_gti", "y_actual"]
    )
    rows.assign(daylight_hours=12).to_csv(folder / "year.csv")
    forecast = ["forecast", "--train-data", folder / "year.csv", "--forecast-dates", "2025-12-31"]
    for arguments in (["--help"], forecast):
        cost = median_cost([cost_of(*FUSION, *arguments) for _ in range(REPEATS)])
        print(f"fusion {arguments[0]}: {cost.seconds:.2f} s")


def year_of_gefcom(path: Path) -> Home:
    """A new home with the first 365 days of gefcom-2."""
    whole = build_home(2)
    shutil.copytree(whole.path / "inbox", path / "inbox")
    settings = (whole.path / "fusion.toml").read_text()
    end = whole.config.start + timedelta(364)
    (path / "fusion.toml").write_text(re.sub(r"end = .*", f"end = {end}", settings))
    return Home.load(path)


def first_run(folder: Path) -> None:
    homes = (year_of_gefcom(folder / str(number)) for number in count())
    beside_imports("A first run", lambda: cost_of(*FUSION, "run", "--home", next(homes).path), 3)
    beside_imports("The same from the UI", lambda: backfill_from_the_ui(next(homes)), 3)


def backtest(folder: Path) -> None:
    path = build_home(2).path
    beside_imports("A backtest", lambda: cost_of(*FUSION, "backtest", "--home", path), REPEATS)


def refresh(folder: Path) -> None:
    """Each finds new readings and new weather, on a home with a week's horizon."""
    with loopback.open_meteo() as service:
        home = LivingHome(folder, service)
        home.set_up(2 * 365, ONE_ROOF, "horizon_days = 7")
        home.log_history()
        home.refresh(FIRST_EVENING)
        morning = FIRST_EVENING + timedelta(hours=10)
        home.refresh(morning)
        hours = (morning + timedelta(hours=number) for number in count(1))
        beside_imports("An hourly refresh", lambda: home.refresh(next(hours)), 9)
        # A fit is due every 28 days, and when its file is gone.
        shutil.rmtree(folder / "cache")
        print(f"One that fits the model: {home.refresh(next(hours))}")


def daily(folder: Path) -> None:
    """From files. The median of five days, of which at most one has a fit."""
    for years in (2, 20):
        home = roofs.roof_with_history(folder / str(years), 365 * years)
        roofs.compute_below_dagster(home)
        cost_of(*FUSION, "run", "--home", home.path)

        def next_run(path: Path = home.path) -> Cost:
            roofs.next_day(Home.load(path))
            return cost_of(*FUSION, "run", "--home", path)

        beside_imports(f"A daily run with {years} years", next_run, REPEATS)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (commands, first_run, backtest, refresh, daily)}
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    names = parser.parse_args().parts or list(parts)
    if unknown := set(names) - set(parts):
        parser.error(f"there is no part {min(unknown)!r}")
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
