"""`fusion demo`"""

import shlex
from pathlib import Path

from fusion_pipeline.cli.options import HomeOption

DAYS_SHOWN = 10
CAVEAT = """\
The production is real: NREL PVDAQ system 50, in Golden, Colorado.
The weather is satellite data of what happened, not a forecast, so these scores
flatter. With real day-ahead weather, expect clearly larger errors."""


def demo(home_path: HomeOption = Path("demo")) -> None:
    """Build a home from a real roof's log, and run the pipeline on it. Works offline."""
    from fusion_pipeline.cli.demo_home import build_demo_home
    from fusion_pipeline.cli.progress import showing_progress
    from fusion_pipeline.cli.scores import print_scores
    from fusion_pipeline.cli.tables import print_days
    from fusion_pipeline.evaluation.portrait import roof_portraits
    from fusion_pipeline.evaluation.results import read_results
    from fusion_pipeline.job import catch_up
    from fusion_pipeline.publish.portrait import angles_in_words
    from fusion_pipeline.store.database import Database
    from fusion_pipeline.util.days import Days

    with showing_progress():
        from fusion_pipeline.serve.launch import run_job

        home = build_demo_home(home_path)
        config = home.config
        database = Database(home.database_path)
        run_job(home, catch_up(config, database, config.last_day()))

    results = read_results(config, database, Days(config.start, config.last_day()))
    for site, rows in results.groupby("site"):
        print_days(site, rows.tail(DAYS_SHOWN), config.fusion.confidence)
        print_scores(site, rows, config.fusion.confidence)
    for site, portrait in roof_portraits(config, database).items():
        print(f"{site}: the roof's portrait. The report adds its shade and its losses.")
        for heading, words in angles_in_words(config.sites[site], portrait).items():
            print(f"{heading}: {words}")
    print(f"\n{CAVEAT}\n\nOpen the report: {home_path / 'exports' / 'report.html'}")
    print(f"See the asset graph: fusion ui --home {shlex.quote(str(home_path))}")
