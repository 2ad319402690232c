"""`fusion backtest`"""

from pathlib import Path
from typing import Annotated

import typer

from fusion_pipeline.cli.options import DEFAULT_HOME, HomeOption, refuse_to_overwrite
from fusion_pipeline.errors import FusionError
from fusion_pipeline.text import as_spreadsheet_text, write_atomically


def backtest(
    home_path: HomeOption = DEFAULT_HOME,
    output: Annotated[
        Path | None, typer.Option(help="A CSV file for each site's and day's numbers.")
    ] = None,
) -> None:
    """Replay the history and print scores. Stored forecasts are left alone."""
    from fusion_pipeline.cli.progress import showing_progress
    from fusion_pipeline.cli.tables import print_scores
    from fusion_pipeline.config import Home
    from fusion_pipeline.stages.backtest import backtest as replay

    home = Home.load(home_path)
    refuse_to_overwrite(output, home.path / "inbox", home.path / "fusion.toml", home.database_path)
    with showing_progress():
        results = replay(home)

    for site, rows in results.groupby("site", sort=False):
        print_scores(site, rows, home.config.fusion.confidence)
    if output:
        rows = results.assign(site=results["site"].map(as_spreadsheet_text))
        write_atomically(
            output, rows.drop(columns="is_current").to_csv(index=False, lineterminator="\n")
        )
    if failed := sorted(home.config.sites.keys() - set(results["site"])):
        raise FusionError(f"the backtest failed for {', '.join(failed)}")
