"""What one roof's owner waits for: python benchmarks/one_roof.py [commands] [daily] [backfill]"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import roofs
from measure import FUSION, cost_of, median_cost

REPEATS = 5
IMPORTS = [sys.executable, "-c", "import dagster, pvlib, sklearn, duckdb"]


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


def daily(folder: Path) -> None:
    """The median of five days, of which at most one has a fit. The runs take turns with the
    imports, so that both see the same machine."""
    homes = {years: roofs.roof_with_history(folder / f"{years}", 365 * years) for years in (2, 20)}
    for home in homes.values():
        roofs.compute_below_dagster(home)
        cost_of(*FUSION, "run", "--home", home.path)
    imports, runs = [], {years: [] for years in homes}
    for _ in range(REPEATS):
        imports.append(cost_of(*IMPORTS))
        for years, home in homes.items():
            homes[years] = roofs.next_day(home)
            runs[years].append(cost_of(*FUSION, "run", "--home", home.path))
    base, two, twenty = map(median_cost, (imports, *runs.values()))
    print(f"Imports: {base.seconds:.2f} s")
    print(f"Daily run, 2 years: {two}; {two.seconds / base.seconds:.2f} times the imports")
    print(f"Daily run, 20 years: {twenty}; {twenty.seconds / two.seconds:.2f} times that")


def backfill(folder: Path) -> None:
    ours, empty = (roofs.roof_with_history(folder / name, 365).path for name in ("ours", "empty"))
    backtest = cost_of(*FUSION, "backtest", "--home", ours).seconds
    graph = cost_of(sys.executable, Path(__file__).with_name("empty_graph.py"), empty).seconds
    run = cost_of(*FUSION, "run", "--home", ours).seconds
    print(
        f"Backfill of 365 days: {run:.1f} s; "
        f"an empty graph {graph:.1f} s, the backtest {backtest:.1f} s"
    )
    print(f"That is {run / (graph + backtest):.2f} times their sum")


if __name__ == "__main__":
    for part in (commands, daily, backfill):
        if part.__name__ in sys.argv or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as folder:
                part(Path(folder))
