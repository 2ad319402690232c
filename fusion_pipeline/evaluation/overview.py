"""Each site's next forecast beside its problems, as a fleet's table shows them."""

from collections.abc import Mapping
from datetime import timedelta

import pandas as pd

from fusion_pipeline.config import Config
from fusion_pipeline.evaluation.results import read_results
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.problems import Problem, gravest_first


def outdated_forecasts(config: Config, database: Database) -> list[Problem]:
    """A problem for each site whose last day is missing or out of date.

    It is never stored, since a run that could store it would have mended it.
    """
    last_day = config.last_day()
    rows = read_results(config, database, Days(last_day, last_day), has_quantiles=False)
    current_sites = set(rows["site"][rows["is_current"]])
    message = "The forecast is not up to date. `fusion run` catches up."
    return [
        Problem("forecast_stale", message, site)
        for site in config.sites
        if site not in current_sites
    ]


def overview(
    config: Config, database: Database, problems: Mapping[str, list[Problem]]
) -> pd.DataFrame:
    """Each site's row of `read_results` for tomorrow or the last day, the worst off first.

    The column `problems` has the titles of a site's `problems`, which begin with its gravest.
    """
    day = min(config.today() + timedelta(1), config.last_day())
    results = read_results(config, database, Days(day, day), has_quantiles=False)
    gravest = [of_site[0]._replace(site=site) for site, of_site in problems.items() if of_site]
    order = [problem.site for problem in gravest_first(gravest)]
    order += [site for site in config.sites if not problems[site]]
    rows = results.set_index("site").reindex(order)
    titles = [[problem.title for problem in problems[site]] for site in rows.index]
    return rows.assign(problems=[list(dict.fromkeys(of_site)) for of_site in titles])
