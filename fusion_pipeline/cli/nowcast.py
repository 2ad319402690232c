"""`fusion nowcast`"""

import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from fusion_pipeline.cli.options import DEFAULT_HOME, HomeOption, SiteOption, load_home
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import as_spreadsheet_text, decimals_for

if TYPE_CHECKING:
    import pandas as pd

    from fusion_pipeline.config import Site
    from fusion_pipeline.pipeline.nowcast import Nowcast


class NowcastFormat(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def nowcast(
    home_path: HomeOption = DEFAULT_HOME,
    site: SiteOption = None,
    steps: Annotated[int, typer.Option(min=1, max=6, help="How many steps of the log.")] = 6,
    model: Annotated[
        str | None,
        typer.Option(help="live, res2-elm, alhm or xgb-lstm. By default, live on an hourly log."),
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="TIME", help="As it would have been at this local time.")
    ] = None,
    output_format: Annotated[NowcastFormat, typer.Option("--format")] = NowcastFormat.table,
) -> None:
    """Forecast the next steps from the latest readings."""
    from fusion_pipeline.cli.progress import showing_progress
    from fusion_pipeline.nowcast import run_nowcast

    home = load_home(home_path, site)
    config = home.config
    if len(config.sites) > 1:
        raise InputError("--site: this home has several sites; name one")
    [(name, roof)] = config.sites.items()
    with showing_progress():
        result = run_nowcast(home, model, steps, _moment(at, roof.timezone) if at else None)
    rows = result.steps
    for column in ("period_start", "period_end"):
        rows[column] = rows[column].dt.tz_convert(roof.timezone)

    if output_format is NowcastFormat.csv:
        records = _records(rows, as_spreadsheet_text(name))
        records.to_csv(sys.stdout, index=False, float_format="%.4f", lineterminator="\n")
    elif output_format is NowcastFormat.json:
        print(_records(rows, name).to_json(orient="records", double_precision=4))
    else:
        _print_steps(rows, name, roof, config.fusion.confidence)
    # A program that reads the output gets nothing but the steps there.
    for note in _notes(result, roof):
        print(note, file=sys.stdout if output_format is NowcastFormat.table else sys.stderr)


def _moment(at: str, timezone: str) -> "pd.Timestamp":
    """`--at` in UTC."""
    import pandas as pd

    try:
        moment = pd.Timestamp.fromisoformat(at)
        if moment.tzinfo is None:
            moment = moment.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
    except ValueError:
        raise InputError(f"--at: {at!r} is not a time such as 2025-01-31 14:00") from None
    return moment.tz_convert("UTC")


def _notes(result: "Nowcast", site: "Site") -> list[str]:
    """A line for each odd reading, and one on what was learned online."""
    decimals = decimals_for(site.kwp)
    notes = []
    for reading in result.odd_readings.itertuples():
        start = reading.period_start.tz_convert(site.timezone)
        notes.append(
            f"Odd reading from {start:%H:%M}: {reading.actual_kw:.{decimals}f} kW, "
            f"not about {reading.expected_kw:.{decimals}f}. A fault, or a sudden change of sky."
        )
    if result.decisions:
        counts = ", ".join(
            f"{count} {decision}" for decision, count in result.decisions.most_common()
        )
        notes.append(f"ALOHA on the hours since the fit, for each step ahead: {counts}.")
    return notes


def _records(rows: "pd.DataFrame", site_name: str) -> "pd.DataFrame":
    """The steps for a program to read: the site first, and times in ISO 8601."""
    records = rows.assign(
        period_start=[moment.isoformat() for moment in rows["period_start"]],
        period_end=[moment.isoformat() for moment in rows["period_end"]],
    )
    records.insert(0, "site", site_name)
    return records


def _print_steps(rows: "pd.DataFrame", name: str, site: "Site", confidence: float) -> None:
    import pandas as pd

    from fusion_pipeline.cli.tables import formatted, print_table
    from fusion_pipeline.publish.wording import band_name

    decimals = decimals_for(site.kwp)
    lower = formatted(rows["lower_kw"], decimals)
    upper = formatted(rows["upper_kw"], decimals)
    cells = {
        "From": rows["period_start"].dt.strftime("%Y-%m-%d %H:%M"),
        "To": rows["period_end"].dt.strftime("%H:%M"),
        "Forecast": formatted(rows["forecast_kw"], decimals),
        band_name(confidence): lower + " to " + upper,
        "Flags": rows["flags"],
    }
    print_table(f"{name}: mean power in kW", pd.DataFrame(cells))
