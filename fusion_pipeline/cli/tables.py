"""Tables on stdout."""

import math
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from fusion_pipeline.publish.problems import MAX_SHOWN, shared_by_sites
from fusion_pipeline.publish.wording import (
    RANGE_NOTE,
    band_name,
    number,
    parts_of_today,
    range_in_words,
)
from fusion_pipeline.util.problems import Problem
from fusion_pipeline.util.quantiles import NAMED_LEVELS
from fusion_pipeline.util.text import decimals_for

DAY_FORMAT = "%a %Y-%m-%d"
# These and the first column are aligned left, and all others right.
TEXT_COLUMNS = ("Flags", "Problems")
# Rich takes a pipe or a file to be 80 characters wide, and would fold the rows.
PIPE_WIDTH = 200


def print_problems(problems: list[Problem]) -> None:
    """Print a line for each, and a blank one after them. Without problems, print nothing."""
    shown = shared_by_sites(problems)
    console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
    for problem in shown[:MAX_SHOWN]:
        style = "red" if problem.severity == "error" else "yellow"
        console.print(f"{problem.severity.capitalize()}: {problem} [{problem.code}]", style=style)
    if len(shown) > MAX_SHOWN:
        console.print(f"There are {len(shown) - MAX_SHOWN} more in exports/problems.csv.")
    if shown:
        console.print()


def print_days(
    site: str, results: pd.DataFrame, confidence: float, today: dict[str, Any] | None = None
) -> None:
    """Print a site's forecasts by day. Lead, production and flags show only if there are any.

    `today` is the live row, whose split into measured, estimated and to come is printed below.
    """
    decimals = decimals_for(results["forecast_kwh"].max())
    cells = pd.DataFrame({"Day": results["date"].dt.strftime(DAY_FORMAT)})
    cells["Forecast"] = formatted(results["forecast_kwh"], decimals)
    for column, level in NAMED_LEVELS.items():
        cells[f"P{100 * level:.0f}"] = formatted(results[column], decimals)
    cells[band_name(confidence)] = _band(results, decimals)
    if (results["lead_days"] > 1).any():
        cells["Lead"] = results["lead_days"].astype(str) + " d"
    if results["actual_kwh"].notna().any():
        cells["Produced"] = formatted(results["actual_kwh"], decimals)
    flags = results["flags"].where(results["is_current"], results["flags"] + " out_of_date")
    if flags.any():
        cells["Flags"] = flags.str.strip()
    notes = _today_in_words(today, decimals) if today else []
    print_table(f"{site}: energy in kWh", cells, *notes)


def _today_in_words(today: dict[str, Any], decimals: int) -> list[str]:
    parts = ", ".join(" ".join(part) for part in parts_of_today(today, decimals))
    no_readings = "" if today["measured_until"] else " There are no readings."
    total = f"{number(today['forecast_kwh'], decimals)}, {range_in_words(today, decimals)}"
    return [f"Today: {parts}.{no_readings}", f"In all {total}. {RANGE_NOTE}"]


def print_production(days: pd.DataFrame, timezone: str) -> None:
    """Print the daily totals of some logs, with the reason for each day that is not usable."""
    decimals = decimals_for(days["energy_kwh"].median()) + 1
    cells = pd.DataFrame({"Day": days.index.strftime(DAY_FORMAT)}, days.index)
    cells["kWh"] = formatted(days["energy_kwh"], decimals)
    cells["Flags"] = days["reason"].fillna("")
    note = f"{days['is_usable'].sum()} of {len(days)} are usable."
    print_table(f"\nDays in {timezone}", cells, note)


def print_overview(sites: pd.DataFrame, confidence: float) -> None:
    """Print a row for each site, with its next forecast and its problems."""
    cells = pd.DataFrame({"Site": sites.index}, sites.index)
    cells["Forecast"] = formatted(sites["forecast_kwh"], decimals=1)
    cells[band_name(confidence)] = _band(sites, decimals=1)
    cells["Problems"] = sites["problems"].map("; ".join)
    title = "Energy in kWh"
    if sites["date"].notna().any():
        title += f" on {sites['date'].max():%Y-%m-%d}"
    problem_count = (cells["Problems"] != "").sum()
    summary = (
        f"{problem_count} of {len(sites)} sites need a look. "
        f"Together they give {sites['forecast_kwh'].sum():.0f} kWh."
    )
    print_table(title, cells, summary, "`fusion show --site NAME` shows one in full.")


def _band(rows: pd.DataFrame, decimals: int) -> pd.Series:
    lower = formatted(rows["lower_kwh"], decimals)
    upper = formatted(rows["upper_kwh"], decimals)
    return (lower + " to " + upper).where(rows["lower_kwh"].notna(), "not yet")


def formatted(values: pd.Series, decimals: int) -> pd.Series:
    """Numbers as text, with a dash for NaN and no minus sign on zero."""
    return values.map(lambda value: "-" if math.isnan(value) else f"{value:z.{decimals}f}")


def print_table(title: str, cells: pd.DataFrame, *notes: str) -> None:
    """Print a frame of text between a title and notes. Nothing in them is taken as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, column in enumerate(cells):
        is_text = position == 0 or column in TEXT_COLUMNS
        table.add_column(column, justify="left" if is_text else "right", overflow="fold")
    for row in cells.itertuples(index=False):
        table.add_row(*row)
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = PIPE_WIDTH
    console.print(title, style="bold")
    console.print(table, *notes, "", sep="\n")
