"""`fusion show`"""

import sys

from fusion_pipeline.cli.options import (
    DEFAULT_HOME,
    HomeOption,
    SiteOption,
    load_home,
    require_forecasts,
)

# A home with more sites gets only the overview.
MAX_SITES_PRINTED_IN_FULL = 5


def show(home_path: HomeOption = DEFAULT_HOME, site: SiteOption = None) -> None:
    """Print the days from today on, with bands and flags. Of several sites, first an overview."""
    from fusion_pipeline.cli.tables import print_days, print_overview
    from fusion_pipeline.evaluation.overview import OUT_OF_DATE, overview
    from fusion_pipeline.evaluation.results import coming_days, live_row_of_today

    home = load_home(home_path, site)
    config = home.config
    database = require_forecasts(home)
    if len(config.sites) > 1:
        print_overview(overview(config, database), config.fusion.confidence)
    if len(config.sites) > MAX_SITES_PRINTED_IN_FULL:
        return
    results = coming_days(config, database)
    for name, of_site in config.sites.items():
        days = results[results["site"] == name]
        if not days.empty:
            today = live_row_of_today(days, of_site.timezone)
            print_days(name, days, config.fusion.confidence, today)
        reaches_last_day = not days.empty and days["date"].max().date() >= config.last_day()
        if not (reaches_last_day and days["is_current"].all()):
            print(f"Warning: {name}: {OUT_OF_DATE}.", file=sys.stderr)
