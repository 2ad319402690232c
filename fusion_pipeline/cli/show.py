"""`fusion show`"""

from typing import TYPE_CHECKING

from fusion_pipeline.cli.options import (
    DEFAULT_HOME,
    HomeOption,
    SiteOption,
    load_home,
    require_forecasts,
)

if TYPE_CHECKING:
    from fusion_pipeline.config import Home
    from fusion_pipeline.store.database import Database
    from fusion_pipeline.util.problems import Problem

# A home with more sites gets only the overview.
MAX_SITES_PRINTED_IN_FULL = 5


def show(home_path: HomeOption = DEFAULT_HOME, site: SiteOption = None) -> None:
    """Print the problems, and the days from today on. Of several sites, also an overview."""
    from fusion_pipeline.cli.tables import print_problems
    from fusion_pipeline.evaluation.overview import outdated_forecasts
    from fusion_pipeline.publish.problems import current_problems
    from fusion_pipeline.util.problems import gravest_first

    home = load_home(home_path, site)
    problems = current_problems(home)
    try:
        database = require_forecasts(home)
        problems = gravest_first([*problems, *outdated_forecasts(home.config, database)])
    finally:
        # Where there is no forecast to show, they may say why.
        print_problems(problems)
    print_forecasts(home, database, problems)


def print_forecasts(home: "Home", database: "Database", problems: list["Problem"]) -> None:
    """Print each site's coming days. Of several sites, first an overview with their `problems`."""
    from fusion_pipeline.cli.tables import print_days, print_overview
    from fusion_pipeline.evaluation.overview import overview
    from fusion_pipeline.evaluation.results import coming_days, live_quarters, live_row_of_today
    from fusion_pipeline.publish.problems import problems_by_site

    config = home.config
    if len(config.sites) > 1:
        sites = overview(config, database, problems_by_site(problems, config.sites))
        print_overview(sites, config.fusion.confidence)
    if len(config.sites) > MAX_SITES_PRINTED_IN_FULL:
        return
    results = coming_days(config, database)
    for name, site in config.sites.items():
        days = results[results["site"] == name]
        if not days.empty:
            today = live_row_of_today(days, live_quarters(database, days), site)
            print_days(name, days, config.fusion.confidence, today)
