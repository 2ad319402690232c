"""A backtest's scores on stdout."""

import pandas as pd

from fusion_pipeline.cli.tables import formatted, print_table
from fusion_pipeline.evaluation.comparison import OURS, WARM_UP_DAYS, groups, scored_days, scores
from fusion_pipeline.text import decimals_for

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
    """With a `latitude`, also by season and by sky."""
    days = scored_days(results)
    if days.empty:
        print(f"{site}: no usable production to score against\n")
        return
    numbers, decimals = scores(days, confidence), decimals_for(days["actual_kwh"].mean() / 10)
    notes = [
        "Error is the daily error: the MAE as a share of mean production. Energies are in kWh.",
        "Skill is over yesterday again. A small p says that the MAE truly differs from Fusion's.",
    ]
    if not days["is_warm"].all():
        notes.append(f"History is short, so the first {WARM_UP_DAYS} days of learning count too.")
    span = f"{days['date'].min():%Y-%m-%d} to {days['date'].max():%Y-%m-%d}"
    print_table(
        f"{site}: {len(days)} usable days, {span}", _cells(numbers, POINT_TITLES, decimals), *notes
    )
    print_table(
        f"{site}: {100 * confidence:g} % bands and quantiles",
        _cells(numbers, BAND_TITLES, decimals),
    )
    if latitude is not None:
        print_table(
            f"{site}: daily error in %, by season and forecast sky",
            _by_group(days, confidence, latitude),
        )


def _cells(numbers: pd.DataFrame, titles: dict[str, str], kwh_decimals: int) -> pd.DataFrame:
    cells = pd.DataFrame({"Method": numbers.index}, numbers.index)
    for name, values in numbers.reindex(columns=list(titles)).items():
        decimals = kwh_decimals if name.endswith("_kwh") else 1 if name.endswith("_percent") else 3
        cells[titles[name]] = formatted(values, decimals)
    return cells


def _by_group(days: pd.DataFrame, confidence: float, latitude: float) -> pd.DataFrame:
    rows = []
    for name, group in groups(days, latitude).items():
        numbers = scores(group, confidence).reindex(columns=["error_percent", "coverage_percent"])
        rows.append(
            {"Days": name, "Count": str(len(group))}
            | formatted(numbers["error_percent"], 1).rename(SHORT_NAMES).to_dict()
            | {"Coverage %": formatted(numbers["coverage_percent"], 1)[OURS]}
        )
    return pd.DataFrame(rows)
