"""`fusion backtest`"""

import re
from dataclasses import replace
from datetime import time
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
from fusion_pipeline.util.errors import FusionError, InputError
from fusion_pipeline.util.text import as_spreadsheet_text, write_atomically

CSV_COLUMNS = [
    "date",
    "site",
    "actual_kwh",
    "forecast_kwh",
    "lower_kwh",
    "upper_kwh",
    "ai_kwh",
    "gti_kwh",
    "sigma_kwh",
    "flags",
    "p10_kwh",
    "p50_kwh",
    "p90_kwh",
    "paper_forecast_kwh",
    "paper_lower_kwh",
    "paper_upper_kwh",
    "reason",
]


def backtest(
    home_path: HomeOption = DEFAULT_HOME,
    site: SiteOption = None,
    model: Annotated[
        str | None, typer.Option(help="The AI forecaster: forest, alhm, res2-elm or xgb-lstm.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(help="A CSV file for each site's and day's numbers.")
    ] = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="HH:MM", help="Also replay the live forecast at this local time."),
    ] = None,
) -> None:
    """Replay the history and print scores. Stored forecasts are left alone."""
    from fusion_pipeline.backtest import REST_COLUMNS
    from fusion_pipeline.backtest import backtest as replay
    from fusion_pipeline.cli.progress import showing_progress
    from fusion_pipeline.cli.scores import (
        print_intraday_scores,
        print_lead_scores,
        print_league,
        print_scores,
    )

    time_of_day = None if at is None else _parse_time(at)
    home = load_home(home_path, site)
    if model:
        home = replace(home, config=home.config.with_model(model))
    refuse_to_overwrite(output, *home.inputs)
    with showing_progress():
        results = replay(home, time_of_day)

    config = home.config
    for name, days in results.groupby("site", sort=False):
        print_scores(name, days, config.fusion.confidence, config.sites[name].latitude)
        print_league(name, days)
        print_lead_scores(name, days, config.fusion.confidence)
        if time_of_day is not None:
            print_intraday_scores(name, days, time_of_day)
    if output:
        columns = CSV_COLUMNS if time_of_day is None else [*CSV_COLUMNS, *REST_COLUMNS]
        rows = results.reindex(columns=columns)
        rows["site"] = rows["site"].map(as_spreadsheet_text)
        write_atomically(output, rows.to_csv(index=False, lineterminator="\n"))
    failed_sites = sorted(config.sites.keys() - set(results["site"]))
    if failed_sites:
        raise FusionError(f"the backtest failed for {', '.join(failed_sites)}")


def _parse_time(text: str) -> time:
    match = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", text.strip())
    if match is None:
        raise InputError(f"--at: {text!r} is not a time of day such as 11:00")
    return time(int(match[1]), int(match[2]))
