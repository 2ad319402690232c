"""A backtest's scores on stdout."""

from datetime import time

import pandas as pd

from fusion_pipeline.cli.tables import formatted, print_table
from fusion_pipeline.config.home import MAX_HORIZON_DAYS
from fusion_pipeline.evaluation.league import league_table
from fusion_pipeline.evaluation.metrics import (
    OURS,
    WARM_UP_DAYS,
    groups,
    intraday_scores,
    lead_scores,
    left_out_days,
    scored_days,
    scored_intraday_days,
    scores,
)
from fusion_pipeline.publish.wording import LEAGUE_NOTE, difference_in_words, left_out_in_words
from fusion_pipeline.util.text import decimals_for

PERCENT_DECIMALS = 1
RATIO_DECIMALS = 3
POINT_TITLES = {
    "error_percent": "Error %",
    "mae_kwh": "MAE",
    "rmse_kwh": "RMSE",
    "bias_kwh": "Bias",
    "mape_percent": "MAPE %",
    "r2": "R²",
    "skill_percent": "Skill %",
    "p_value": "p",
}
BAND_TITLES = {
    "coverage_percent": "Coverage %",
    "p10_p90_percent": "P10-P90 %",
    "width_kwh": "Width",
    "interval_score_kwh": "Interval score",
    "pinball_kwh": "Pinball",
    "crps_kwh": "CRPS",
}
INTRADAY_TITLES = {
    "error_percent": "Error %",
    "mae_kwh": "MAE",
    "bias_kwh": "Bias",
    "p10_p90_percent": "P10-P90 %",
}
LEAGUE_TITLES = {
    "days": "Days",
    "error_percent": "Error %",
    "scaled_percent": "Scaled %",
    "weight_percent": "Weight %",
}
LEAD_TITLES = {
    "days": "Days",
    "error_percent": "Error %",
    "climate_percent": "Climatology's %",
    "coverage_percent": "Coverage %",
    "p10_p90_percent": "P10-P90 %",
    "width_kwh": "Width",
}
# The table by season and sky has a column for each method, so it needs shorter names.
SHORT_NAMES = {
    "Yesterday again": "Yest.",
    "Climatology": "Clim.",
    "GTI (physics)": "GTI",
    "70/30 hybrid": "70/30",
    "Fusion as published": "Paper",
}


def print_scores(
    site: str, results: pd.DataFrame, confidence: float, latitude: float | None = None
) -> None:
    """Print one site's scores by method. Given a `latitude`, also by season and by sky."""
    days = scored_days(results)
    if days.empty:
        print(f"{site}: no usable production to score against\n")
        return
    method_scores = scores(days, confidence)
    # Errors are roughly a tenth of production, so they get the decimals of such a number.
    kwh_decimals = decimals_for(days["actual_kwh"].mean() / 10)
    notes = [
        "Error is the daily error: the MAE as a share of mean production. Energies are in kWh.",
        "Skill is over yesterday again. A small p says that the MAE truly differs from Fusion's.",
        left_out_in_words(left_out_days(results, days)),
    ]
    if not days["is_warm"].all():
        notes.append(f"History is short, so the first {WARM_UP_DAYS} days of learning count too.")
    span = f"{days['date'].min():%Y-%m-%d} to {days['date'].max():%Y-%m-%d}"
    print_table(
        f"{site}: {len(days)} logged days, {span}",
        _cells(method_scores, POINT_TITLES, kwh_decimals),
        *notes,
    )
    print_table(
        f"{site}: {100 * confidence:g} % bands and quantiles",
        _cells(method_scores, BAND_TITLES, kwh_decimals),
    )
    if latitude is not None:
        print_table(
            f"{site}: daily error in %, by season and forecast sky",
            _cells_by_group(days, confidence, latitude),
        )


def print_league(site: str, results: pd.DataFrame) -> None:
    """Print the error of each outside forecaster and each weather model, if there are any."""
    league = league_table(results)
    if league.empty:
        return
    titles = {name: title for name, title in LEAGUE_TITLES.items() if league[name].notna().any()}
    cells = _cells(league, titles, kwh_decimals=0, heading="Forecaster")
    cells["Against Fusion"] = league.apply(difference_in_words, axis="columns")
    print_table(f"{site}: league table", cells, LEAGUE_NOTE)


def print_lead_scores(site: str, results: pd.DataFrame, confidence: float) -> None:
    """Print the error and the band at each lead that the weather has."""
    by_lead = lead_scores(results, confidence, MAX_HORIZON_DAYS).rename(index=str)
    if by_lead.empty:
        return
    kwh_decimals = decimals_for(results["actual_kwh"].mean() / 10)
    note = (
        "Each is replayed from what was known so many days ahead, as is climatology. Old issues "
        "with radiation alone, like Open-Meteo's history, do worse than a live run."
    )
    if by_lead.index.tolist() == ["1"]:
        note = "Longer leads are not measured, since the weather has no older issues."
    cells = _cells(by_lead, LEAD_TITLES, kwh_decimals, heading="Lead")
    print_table(f"{site}: by lead in days", cells, note)


def print_intraday_scores(site: str, results: pd.DataFrame, at: time) -> None:
    """Print how the live forecast and the day-ahead curve did on the rest of each day."""
    days = scored_intraday_days(results)
    if not days["remaining_actual_kwh"].sum() > 0:
        print(f"{site}: no production after {at:%H:%M} is logged by the hour, to score against\n")
        return
    kwh_decimals = decimals_for(days["remaining_actual_kwh"].mean() / 10)
    print_table(
        f"{site}: the rest of the day at {at:%H:%M}, on {len(days)} days",
        _cells(intraday_scores(days), INTRADAY_TITLES, kwh_decimals),
    )


def _cells(
    method_scores: pd.DataFrame, titles: dict[str, str], kwh_decimals: int, heading: str = "Method"
) -> pd.DataFrame:
    """A row for each method, and a column for each of `titles`, also where no method has it."""
    cells = pd.DataFrame({heading: method_scores.index}, method_scores.index)
    for name, values in method_scores.reindex(columns=list(titles)).items():
        cells[titles[name]] = formatted(values, _decimals(name, kwh_decimals))
    return cells


def _decimals(score_name: str, kwh_decimals: int) -> int:
    if score_name == "days":
        return 0
    if score_name.endswith("_kwh"):
        return kwh_decimals
    if score_name.endswith("_percent"):
        return PERCENT_DECIMALS
    return RATIO_DECIMALS


def _cells_by_group(days: pd.DataFrame, confidence: float, latitude: float) -> pd.DataFrame:
    """A row for each season and sky, with each method's error and the coverage of our band."""
    rows = []
    for name, group in groups(days, latitude).items():
        percents = scores(group, confidence).reindex(columns=["error_percent", "coverage_percent"])
        errors = formatted(percents["error_percent"], PERCENT_DECIMALS).rename(SHORT_NAMES)
        coverage = formatted(percents["coverage_percent"], PERCENT_DECIMALS)[OURS]
        rows.append({"Days": name, "Count": str(len(group)), **errors, "Coverage %": coverage})
    return pd.DataFrame(rows)
