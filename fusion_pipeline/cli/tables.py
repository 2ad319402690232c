"""Tables on stdout."""

import math

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from fusion_pipeline.text import decimals_for


def print_days(site: str, results: pd.DataFrame, confidence: float) -> None:
    decimals = decimals_for(results["forecast_kwh"].max())
    days = pd.DataFrame({"Day": results["date"].dt.strftime("%a %Y-%m-%d")})
    days["Forecast"] = formatted(results["forecast_kwh"], decimals)
    for level in (10, 50, 90):
        days[f"P{level}"] = formatted(results[f"p{level}_kwh"], decimals)
    days[f"{100 * confidence:g} % band"] = _band(results, decimals)
    if (results["lead_days"] > 1).any():
        days["Lead"] = results["lead_days"].astype(str) + " d"
    if results["actual_kwh"].notna().any():
        days["Produced"] = formatted(results["actual_kwh"], decimals)
    flags = results["flags"].where(results["is_current"], results["flags"] + " out_of_date")
    if flags.any():
        days["Flags"] = flags.str.strip()
    print_table(f"{site}: energy in kWh", days)


def print_production(days: pd.DataFrame, timezone: str) -> None:
    cells = pd.DataFrame({"Day": days.index.strftime("%a %Y-%m-%d")}, days.index)
    cells["kWh"] = formatted(days["energy_kwh"], decimals_for(days["energy_kwh"].median()) + 1)
    cells["Flags"] = days["reason"].fillna("")
    print_table(
        f"\nDays in {timezone}", cells, f"{days['is_usable'].sum()} of {len(days)} are usable."
    )


def print_overview(sites: pd.DataFrame, confidence: float) -> None:
    cells = pd.DataFrame({"Site": sites.index}, sites.index)
    cells["Forecast"] = formatted(sites["forecast_kwh"], 1)
    cells[f"{100 * confidence:g} % band"] = _band(sites, 1)
    cells["Trouble"] = sites["troubles"].map("; ".join)
    day = f" on {sites['date'].max():%Y-%m-%d}" if sites["date"].notna().any() else ""
    notes = (
        f"{(cells['Trouble'] != '').sum()} of {len(sites)} sites need a look. "
        f"Together they give {sites['forecast_kwh'].sum():.0f} kWh."
    )
    print_table(f"Energy in kWh{day}", cells, notes, "`fusion show --site NAME` shows one in full.")


def _band(rows: pd.DataFrame, decimals: int) -> pd.Series:
    lower, upper = (formatted(rows[end], decimals) for end in ("lower_kwh", "upper_kwh"))
    return (lower + " to " + upper).where(rows["lower_kwh"].notna(), "not yet")


def formatted(values: pd.Series, decimals: int) -> pd.Series:
    return values.map(lambda value: "-" if math.isnan(value) else f"{value:z.{decimals}f}")


def print_table(title: str, cells: pd.DataFrame, *notes: str) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, column in enumerate(cells):
        is_text = position == 0 or column in ("Flags", "Trouble")
        table.add_column(column, justify="left" if is_text else "right", overflow="fold")
    for row in cells.itertuples(index=False):
        table.add_row(*row)
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    console.print(title, style="bold")
    console.print(table, *notes, "", sep="\n")
