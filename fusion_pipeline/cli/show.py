"""`fusion show`"""

import sys

from fusion_pipeline.cli.options import (
    DEFAULT_HOME,
    HomeOption,
    SiteOption,
    load_home,
    require_forecasts,
)

MAX_SITES_IN_FULL = 5


def show(home_path: HomeOption = DEFAULT_HOME, site: SiteOption = None) -> None:
    """Print the coming days, with bands and flags. Of several sites, first an overview."""
    from fusion_pipeline.analysis.overview import OUT_OF_DATE, overview
    from fusion_pipeline.analysis.results import coming_days
    from fusion_pipeline.cli.tables import print_days, print_overview

    home = load_home(home_path, site)
    config, database = home.config, require_forecasts(home)
    if len(config.sites) > 1:
        print_overview(overview(config, database), config.fusion.confidence)
    if len(config.sites) > MAX_SITES_IN_FULL:
        return
    results = coming_days(config, database)
    for name in config.sites:
        rows = results[results["site"] == name]
        if len(rows):
            print_days(name, rows, config.fusion.confidence)
        if (
            rows.empty
            or rows["date"].max().date() < config.last_day()
            or not rows["is_current"].all()
        ):
            print(f"Warning: {name}: {OUT_OF_DATE}.", file=sys.stderr)
