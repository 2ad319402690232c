"""How a home grows and slows in a month of hourly refreshes, on a moved clock.

One roof with a year of history and a week's horizon is run whenever the schedule `hourly_refresh`
would run it, in June. Each run finds new readings, and new values in every answer of the weather.
"""

import multiprocessing
import os
import shutil
import sys
import tempfile
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

import time_machine

from benchmarks.support import loopback
from benchmarks.support.arguments import argument_parser
from benchmarks.support.living import FIRST_EVENING, ONE_ROOF, LivingHome
from benchmarks.support.measure import Cost, median_cost
from fusion_pipeline.assets.automation import is_refresh_due
from fusion_pipeline.cli import main

DAYS = 30
# Dagster's records have filled their week by then. Growth is that of the days after it.
SETTLED_DAY = 16
TIMED_HOURS = range(8, 15)
# The runs that are not timed are forked from a process that has done the imports.
FORKS = multiprocessing.get_context("forkserver")
FORKS.set_forkserver_preload(
    ["fusion_pipeline.serve.launch", "fusion_pipeline.forecast.learned_model"]
)


def run_quietly(path: Path, now: datetime) -> None:
    with Path(os.devnull).open("w") as nowhere, time_machine.travel(now):
        sys.stdout = sys.stderr = nowhere
        sys.argv = ["fusion", "run", "--home", str(path)]
        main()


def live_through(home: LivingHome, after: datetime, until: datetime) -> int:
    """Makes the refreshes between the two moments, and returns their number."""
    config = home.home.config
    hour_count = (until - after) // timedelta(hours=1)
    hours = [after + timedelta(hours=number) for number in range(1, hour_count + 1)]
    due = [now for now in hours if is_refresh_due(config, now)]
    for now in due:
        home.catch_up_with(now)
        process = FORKS.Process(target=run_quietly, args=(home.path, now))
        process.start()
        process.join()
        if process.exitcode:
            sys.exit(f"The run at {now} failed")
    return len(due)


def sizes_mb(path: Path) -> Counter[str]:
    """By the home's own files and folders."""
    sizes: Counter[str] = Counter()
    for file in path.rglob("*"):
        sizes[file.relative_to(path).parts[0]] += file.stat().st_size / 1e6
    return sizes


def morning(day: int) -> datetime:
    return (FIRST_EVENING + timedelta(day)).replace(hour=TIMED_HOURS.start - 2)


def measure(folder: Path, service: loopback.OpenMeteo) -> None:
    home = LivingHome(folder / "home", service)
    home.set_up(365, ONE_ROOF, "horizon_days = 7")
    home.log_history()
    home.refresh(FIRST_EVENING)
    run_count = live_through(home, FIRST_EVENING, morning(1))
    young = LivingHome(shutil.copytree(home.path, folder / "young"), service)
    run_count += live_through(home, morning(1), morning(SETTLED_DAY))
    settled_mb = sizes_mb(home.path)
    run_count += live_through(home, morning(SETTLED_DAY), morning(1 + DAYS))
    final_mb = sizes_mb(home.path)

    print(f"After {run_count} refreshes the home takes {final_mb.total():.0f} MB. A year adds:")
    settled_years = (1 + DAYS - SETTLED_DAY) / 365
    for name, size_mb in [*final_mb.most_common(5), ("in all", final_mb.total())]:
        before_mb = settled_mb.total() if name == "in all" else settled_mb[name]
        print(f"  {name}: {(size_mb - before_mb) / settled_years:.0f} MB, to its {size_mb:.0f}")

    # The first day's refreshes and the last day's take turns, so both see the same machine.
    costs: dict[int, list[Cost]] = {1: [], 1 + DAYS: []}
    for hour in (TIMED_HOURS.start - 1, *TIMED_HOURS):
        for day, of_day in ((1, young), (1 + DAYS, home)):
            costs[day].append(of_day.refresh(morning(day).replace(hour=hour)))
    # The copy's first run opens its files once more.
    first, last = (median_cost(of_day[1:]) for of_day in costs.values())
    print(f"A refresh on the first day: {first}. After the month: {last}.")
    times = f"{last.seconds / first.seconds:.2f} times the time"
    print(f"That is {times}, and {last.peak_mb / first.peak_mb:.2f} times the memory")


if __name__ == "__main__":
    argument_parser(__file__, __doc__).parse_args()
    with tempfile.TemporaryDirectory() as temporary, loopback.open_meteo() as open_meteo:
        measure(Path(temporary), open_meteo)
