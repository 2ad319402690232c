"""`fusion forecast`, the reference implementation's command line."""

import json
import sys
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fusion_pipeline.cli.options import (
    DateOrderOption,
    DecimalMarkOption,
    hints_from_flags,
    parse_date,
    refuse_to_overwrite,
)
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.logs import warn
from fusion_pipeline.util.text import flag_for, normal, read_bytes, write_atomically

if TYPE_CHECKING:
    import pandas as pd

    from fusion_pipeline.fusion.forecaster import FusionForecaster

# These settings have a flag that is not named after them.
FLAG_BY_SETTING = {
    "train_window_size": "--train-window",
    "calibration_window_size": "--calibration-window",
    "fallback_weights[1]": "--fallback-ai-weight",
    "fallback_weights[2]": "--fallback-gti-weight",
}
INPUT_COLUMNS = ["y_ai", "y_gti", "y_actual", "daylight_hours"]
PRINTED_KEYS = ["forecast", "uncertainty", "w_ai", "w_gti", "b", "scale", "prediction_interval"]
FORMULA = (
    "{date}: {forecast:.2f} kWh from {scale:.3f} x ({w_ai:.3f} AI {w_gti:+.3f} GTI {b:+.2f}{more})"
)

# What `FusionForecaster.daily_operation` returns for a day.
Result = dict[str, Any]


def forecast(
    train_data: Annotated[
        Path, typer.Option(help="A CSV file with date, y_ai, y_gti, y_actual and daylight_hours.")
    ],
    forecast_dates: Annotated[str, typer.Option(help="YYYY-MM-DD, separated by commas.")],
    output: Annotated[Path | None, typer.Option(help="A file for the JSON, else stdout.")] = None,
    train_window: Annotated[int, typer.Option(help="Valid days to train on.")] = 90,
    calibration_window: Annotated[int, typer.Option(help="Valid days to calibrate on.")] = 14,
    p_max: Annotated[float, typer.Option(help="The system's capacity in kW.")] = 10.0,
    min_train_samples: Annotated[int, typer.Option(help="With fewer days, fall back.")] = 30,
    alpha: Annotated[float, typer.Option(help="The share winsorized at each tail.")] = 0.05,
    fallback_ai_weight: Annotated[float, typer.Option(help="AI's weight in the fallback.")] = 0.7,
    fallback_gti_weight: Annotated[float, typer.Option(help="GTI's weight in the fallback.")] = 0.3,
    retrain_frequency: Annotated[int, typer.Option(help="Days between trainings.")] = 30,
    confidence: Annotated[float, typer.Option(help="The level of the interval.")] = 0.95,
    regressor: Annotated[str, typer.Option(help="huber or ransac.")] = "huber",
    extra_features: Annotated[
        str, typer.Option(metavar="COLUMNS", help="More inputs of the blend, separated by commas.")
    ] = "",
    calibration_window_candidates: Annotated[
        str, typer.Option(metavar="SIZES", help="The adaptive window's sizes, such as 7,14,28.")
    ] = "",
    date_order: DateOrderOption = None,
    decimal_mark: DecimalMarkOption = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Explain on stderr.")] = False,
) -> None:
    """Forecast from one CSV file of daily forecasts and production. Needs no home."""
    from fusion_pipeline.config import FusionSettings, validate
    from fusion_pipeline.fusion.forecaster import FusionForecaster
    from fusion_pipeline.sources.files.file import File
    from fusion_pipeline.sources.files.forecasts import read_training_data

    features = _feature_columns(extra_features)
    parameters: dict[str, Any] = {
        "train_window_size": train_window,
        "calibration_window_size": calibration_window,
        "alpha": alpha,
        "p_max": p_max,
        "min_train_samples": min_train_samples,
        "fallback_weights": (fallback_ai_weight, fallback_gti_weight),
        "regressor": regressor,
        "extra_features": features,
        "calibration_window_candidates": _items(calibration_window_candidates),
    }
    operation = {"retrain_frequency": retrain_frequency, "confidence": confidence}
    validate(FusionSettings, parameters | operation, _flag_for_setting)
    refuse_to_overwrite(output, train_data)
    dates = [parse_date(text, "--forecast-dates") for text in forecast_dates.split(",")]
    hints = hints_from_flags(date_order=date_order, decimal_mark=decimal_mark)
    file = File(str(train_data), read_bytes(train_data), hints=hints)
    rows = read_training_data(file, features)

    results = _forecast_dates(FusionForecaster(**parameters), rows, features, dates, operation)
    if verbose:
        print(f"Read {len(rows)} days", file=sys.stderr)
    for result in results.values():
        _explain(result, features, verbose)
    text = json.dumps([_as_json(results[day]) for day in dates], indent=2) + "\n"
    if output:
        write_atomically(output, text)
    else:
        sys.stdout.write(text)


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _feature_columns(text: str) -> list[str]:
    """The columns that `--extra-features` names, as the reader spells them."""
    names = list(dict.fromkeys(normal(item) for item in _items(text)))
    for name in names:
        # With `y_actual` among its inputs, a day would be forecast from its own production.
        if name in ("", "date", "y_ai", "y_gti", "y_actual"):
            raise InputError(f"--extra-features: {name or text!r} cannot be an extra feature")
    return names


def _flag_for_setting(key: str) -> str:
    list_name, _, _ = key.partition("[")
    return FLAG_BY_SETTING.get(key, flag_for(list_name))


def _forecast_dates(
    forecaster: "FusionForecaster",
    rows: "pd.DataFrame",
    features: list[str],
    dates: list[date],
    operation: dict[str, Any],
) -> dict[date, Result]:
    """Go through the days in order, so that each forecast knows only the days before it."""
    inputs_by_day = {}
    for row in rows.to_dict("records"):
        inputs = {name: row[name] for name in INPUT_COLUMNS}
        inputs["features"] = {name: row[name] for name in features}
        inputs_by_day[row["date"].date()] = inputs
    no_inputs: dict[str, Any] = dict.fromkeys(INPUT_COLUMNS)
    wanted = set(dates)
    days = sorted(inputs_by_day.keys() | wanted)
    results = {}
    for day in days:
        day_inputs = inputs_by_day.get(day, no_inputs)
        # The first call tells the forecaster how much history the retraining schedule needs.
        if day in wanted or day == days[0]:
            results[day] = forecaster.daily_operation(day, **day_inputs, **operation)
        else:
            forecaster.add_observation(day, **day_inputs)
    return {day: results[day] for day in dates}


def _explain(result: Result, features: list[str], verbose: bool) -> None:
    if verbose:
        more = "".join(f" + the effect of {name}" for name in features)
        print(FORMULA.format(**result, more=more), file=sys.stderr)
    if result["flags"]:
        warn(f"{result['date']}: {', '.join(result['flags'])}")


def _as_json(result: Result) -> dict[str, Any]:
    printed = {"date": result["date"].isoformat()}
    printed |= {key: result[key] for key in PRINTED_KEYS}
    if result["flags"]:
        printed["flags"] = result["flags"]
    return printed
