"""`fusion nowcast`"""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from fusion_pipeline.cli.options import DEFAULT_HOME, HomeOption, SiteOption, load_home
from fusion_pipeline.errors import InputError
from fusion_pipeline.text import as_spreadsheet_text, decimals_for


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def nowcast(
    home_path: HomeOption = DEFAULT_HOME,
    site: SiteOption = None,
    steps: Annotated[int, typer.Option(min=1, max=6, help="How many steps of the log.")] = 6,
    model: Annotated[str, typer.Option(help="res2-elm, alhm or xgb-lstm.")] = "res2-elm",
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="As it would have been at this local time.")
    ] = None,
    output_format: Annotated[Format, typer.Option("--format")] = Format.table,
) -> None:
    """Forecast the next steps from the latest readings in the inbox."""
    import pandas as pd

    from fusion_pipeline.cli.progress import showing_progress
    from fusion_pipeline.cli.tables import formatted, print_table
    from fusion_pipeline.nowcast.next_steps import nowcast as next_steps
    from fusion_pipeline.nowcast.registry import nowcast_model
    from fusion_pipeline.stages.graph import SOURCES
    from fusion_pipeline.stages.inbox import ingest
    from fusion_pipeline.store.database import Database

    home = load_home(home_path, site)
    config, database = home.config, Database(home.database_path)
    if len(config.sites) > 1:
        raise InputError("--site: this home has several sites; name one")
    [(name, settings)] = config.sites.items()
    nowcast_model(model)
    try:
        now = pd.Timestamp.fromisoformat(at) if at else pd.Timestamp.now("UTC")
        now = now if now.tzinfo else now.tz_localize(settings.timezone, True, "shift_forward")
    except ValueError:
        raise InputError(f"--at: {at!r} is not a time such as 2025-01-31 14:00") from None

    with showing_progress():
        for source in SOURCES:
            ingest(source, home, database)
        rows = next_steps(config, database, name, model, steps, now.tz_convert("UTC"))
    local = {x: rows[x].dt.tz_convert(settings.timezone) for x in ("period_start", "period_end")}
    rows = rows.assign(**{x: times.map(pd.Timestamp.isoformat) for x, times in local.items()})
    rows.insert(0, "site", as_spreadsheet_text(name) if output_format == "csv" else name)
    if output_format == "csv":
        rows.to_csv(sys.stdout, index=False, float_format="%.4f", lineterminator="\n")
    elif output_format == "json":
        print(rows.to_json(orient="records", double_precision=4))
    else:
        power, lower, upper = (
            formatted(rows[f"{x}_kw"], decimals_for(settings.kwp))
            for x in ("forecast", "lower", "upper")
        )
        cells = {
            "From": local["period_start"].dt.strftime("%Y-%m-%d %H:%M"),
            "To": local["period_end"].dt.strftime("%H:%M"),
            "Forecast": power,
            f"{100 * config.fusion.confidence:g} % band": lower + " to " + upper,
            "Flags": rows["flags"],
        }
        print_table(f"{name}: mean power in kW", pd.DataFrame(cells))
