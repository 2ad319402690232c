"""Forecasts and scores on stdout."""

import math

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from fusion_pipeline.stages.results import WARM_UP_DAYS, scored_days, scores


def print_days(site: str, results: pd.DataFrame, confidence: float) -> None:
    decimals = _decimals(results["forecast_kwh"].max())
    days = pd.DataFrame({"Day": results["date"].dt.strftime("%a %Y-%m-%d")})
    days["Forecast"] = _format(results["forecast_kwh"], decimals)
    lower, upper = (_format(results[end], decimals) for end in ("lower_kwh", "upper_kwh"))
    band = (lower + " to " + upper).where(results["lower_kwh"].notna(), "not yet")
    days[f"{100 * confidence:g} % band"] = band
    if results["actual_kwh"].notna().any():
        days["Produced"] = _format(results["actual_kwh"], decimals)
    flags = results["flags"].where(results["is_current"], results["flags"] + " out_of_date")
    if flags.any():
        days["Flags"] = flags.str.strip()
    _print(f"{site}: energy in kWh", days)


def print_production(days: pd.DataFrame, timezone: str) -> None:
    cells = pd.DataFrame({"Day": days.index.strftime("%a %Y-%m-%d")}, days.index)
    cells["kWh"] = _format(days["energy_kwh"], _decimals(days["energy_kwh"].median()) + 1)
    cells["Flags"] = days["reason"].fillna("")
    _print(f"\nDays in {timezone}", cells, f"{days['is_usable'].sum()} of {len(days)} are usable.")


def print_scores(site: str, results: pd.DataFrame, confidence: float) -> None:
    days = scored_days(results)
    if days.empty:
        print(f"{site}: no usable production to score against\n")
        return
    numbers = scores(days)
    decimals = _decimals(days["actual_kwh"].mean()) + 1
    table = pd.DataFrame({"Method": numbers.index}, numbers.index)
    table["Daily error %"] = _format(numbers["error_percent"], 1)
    for title in ("MAE", "RMSE", "Bias"):
        table[f"{title} kWh"] = _format(numbers[f"{title.lower()}_kwh"], decimals)
    first, last = days["date"].min(), days["date"].max()
    notes = ["Daily error is the MAE as a share of mean production."]
    if "coverage_percent" in numbers:
        held = numbers["coverage_percent"]["Fusion"]
        notes.append(f"Fusion's {100 * confidence:g} % band held {held:.1f} % of these days.")
    if not days["is_warm"].all():
        notes.append(f"History is short, so the first {WARM_UP_DAYS} days of learning count too.")
    _print(f"{site}: {len(days)} usable days, {first:%Y-%m-%d} to {last:%Y-%m-%d}", table, *notes)


def _decimals(typical_kwh: float) -> int:
    """About three significant digits, for a balcony as for a plant."""
    return 0 if typical_kwh >= 1000 else 1 if typical_kwh >= 10 else 2


def _format(values: pd.Series, decimals: int) -> pd.Series:
    return values.map(lambda value: "-" if math.isnan(value) else f"{value:z.{decimals}f}")


def _print(title: str, cells: pd.DataFrame, *notes: str) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for position, column in enumerate(cells):
        is_text = position == 0 or column == "Flags"
        table.add_column(column, justify="left" if is_text else "right", overflow="fold")
    for row in cells.itertuples(index=False):
        table.add_row(*row)
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    console.print(title, style="bold")
    console.print(table, *notes, "", sep="\n")
