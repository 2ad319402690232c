"""`fusion show`"""

import sys

from fusion_pipeline.cli.options import DEFAULT_HOME, HomeOption
from fusion_pipeline.errors import FusionError

PAST_DAYS_SHOWN = 7


def show(home_path: HomeOption = DEFAULT_HOME) -> None:
    """Print the coming days, with bands and flags. If there are none, the last days."""
    from fusion_pipeline.cli.tables import print_days
    from fusion_pipeline.config import Home
    from fusion_pipeline.days import Days
    from fusion_pipeline.stages.results import read_results
    from fusion_pipeline.store.database import Database

    home = Home.load(home_path)
    config = home.config
    days = Days(config.start, config.last_day())
    results = read_results(config, Database(home.database_path), days)
    if results.empty:
        raise FusionError(f"{home_path} has no forecasts yet. Make them with `fusion run`.")

    for name, site in config.sites.items():
        rows = results[results["site"] == name]
        coming = rows[rows["date"].dt.date >= site.today()]
        shown = rows.tail(PAST_DAYS_SHOWN) if coming.empty else coming
        if len(shown):
            print_days(name, shown, config.fusion.confidence)
        if shown.empty or shown["date"].max().date() < days.last or not shown["is_current"].all():
            print(f"Warning: {name}: not up to date; `fusion run` catches up.", file=sys.stderr)
