"""What a nowcaster knows at the end of each step of a log, and what it is to predict."""

import numpy as np
import pandas as pd

from fusion_pipeline.days import DAY
from fusion_pipeline.models.clear_sky_index import clear_sky_index
from fusion_pipeline.stats import quantile

MAX_STEPS = 6
LAGS = 4
ROLLING_STEPS = (4, 12)
ENVELOPE_DAYS = 14


def envelope(steps: pd.DataFrame) -> pd.Series:
    """What the roof gave at this time of day on the bright days before: its own clear sky."""
    per_day = round(DAY / (steps["period_end"] - steps["period_start"]).iloc[0])
    before = np.column_stack(
        [steps["power"].shift(n * per_day) for n in range(1, ENVELOPE_DAYS + 1)]
    )
    return pd.Series(quantile(before, 0.85), steps.index).fillna(steps["clear_sky"])


def lag_features(steps: pd.DataFrame, count: int = MAX_STEPS) -> tuple[pd.DataFrame, pd.DataFrame]:
    """X and Y, with a row for the end of each step. X has no NaN.

    `steps` are consecutive periods with `zenith` and `solar_hour`, and in kW per kWp: `power`
    (NaN if not measured), `clear_sky`, and `physics` from the forecast (NaN without one).
    Columns that end in `_1` to `_6` are about that step ahead; Y has its measured power, or NaN.
    `persistence_n` is clear-sky-index persistence.
    """
    clear_sky, roof = steps["clear_sky"], envelope(steps)
    index, roof_index = (clear_sky_index(steps["power"], x) for x in (clear_sky, roof))
    power = steps["power"].fillna(index * clear_sky)
    physics = steps["physics"].fillna(clear_sky)
    features = {
        "solar_hour": steps["solar_hour"],
        "zenith": steps["zenith"],
        "clear_sky": clear_sky,
        "physics_error": power - physics,
        **{f"power_lag{n}": power.shift(n, fill_value=0) for n in range(LAGS)},
        **{f"index_lag{n}": roof_index.shift(n, fill_value=1) for n in range(LAGS)},
    }
    for size in ROLLING_STEPS:
        recent = roof_index.rolling(size, min_periods=1)
        features |= {f"index_mean{size}": recent.mean(), f"index_std{size}": recent.std(ddof=0)}
    for n in range(1, count + 1):
        later = {"clear_sky": clear_sky, "envelope": roof, "physics": physics}
        later = {name: values.shift(-n, fill_value=0) for name, values in later.items()}
        later["persistence"] = index * later["clear_sky"]
        later["roof_persistence"] = roof_index * later["envelope"]
        later["smooth_persistence"] = features[f"index_mean{ROLLING_STEPS[-1]}"] * later["envelope"]
        features |= {f"{name}_{n}": values for name, values in later.items()}
    targets = {n: steps["power"].shift(-n) for n in range(1, count + 1)}
    return pd.DataFrame(features), pd.DataFrame(targets)


def ahead(X: pd.DataFrame, name: str) -> np.ndarray:
    """The columns `<name>_1`, `<name>_2` and so on."""
    return X.filter(regex=rf"^{name}_\d$").to_numpy()


def is_learnable(X: pd.DataFrame, Y: pd.DataFrame) -> pd.Series:
    """The rows with sun to come, and a measurement of every step ahead."""
    return Y.notna().all(axis="columns") & (ahead(X, "clear_sky").max(axis=1) > 0)
