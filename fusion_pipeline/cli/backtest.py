"""`fusion backtest`"""

from pathlib import Path
from typing import Annotated

import typer

from fusion_pipeline.cli.options import (
    DEFAULT_HOME,
    HomeOption,
    SiteOption,
    load_home,
    refuse_to_overwrite,
)
from fusion_pipeline.errors import FusionError
from fusion_pipeline.text import as_spreadsheet_text, write_atomically

COLUMNS = """
    date site actual_kwh forecast_kwh lower_kwh upper_kwh ai_kwh gti_kwh sigma_kwh flags
    p10_kwh p50_kwh p90_kwh paper_forecast_kwh paper_lower_kwh paper_upper_kwh reason
"""


def backtest(
    home_path: HomeOption = DEFAULT_HOME,
    site: SiteOption = None,
    model: Annotated[
        str | None, typer.Option(help="The AI forecaster: forest, alhm, res2-elm or xgb-lstm.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(help="A CSV file for each site's and day's numbers.")
    ] = None,
) -> None:
    """Replay the history and print scores. Stored forecasts are left alone."""
    from fusion_pipeline.analysis.backtest import backtest as replay
    from fusion_pipeline.cli.progress import showing_progress
    from fusion_pipeline.cli.scores import print_scores
    from fusion_pipeline.config import Home

    home = load_home(home_path, site)
    home = Home(home.path, home.config.with_model(model)) if model else home
    refuse_to_overwrite(output, *home.inputs)
    with showing_progress():
        results = replay(home)

    for name, rows in results.groupby("site", sort=False):
        print_scores(name, rows, home.config.fusion.confidence, home.config.sites[name].latitude)
    if output:
        rows = results.assign(site=results["site"].map(as_spreadsheet_text))
        write_atomically(output, rows[COLUMNS.split()].to_csv(index=False, lineterminator="\n"))
    if failed := sorted(home.config.sites.keys() - set(results["site"])):
        raise FusionError(f"the backtest failed for {', '.join(failed)}")
