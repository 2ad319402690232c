"""The XGBoost-LSTM paper's tables, one step ahead."""

from pathlib import Path
from time import process_time
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from sklearn.base import clone

from benchmarks.support import unisolar
from benchmarks.support.arguments import argument_parser
from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.evaluation import metrics
from fusion_pipeline.forecast.learned_model import clear_sky_index
from fusion_pipeline.research.nowcast_inputs import lag_features
from fusion_pipeline.research.xgb_lstm import features
from fusion_pipeline.research.xgb_lstm.boosting import SPLIT_GAP_SHARE, VALIDATION_SHARE, Trees
from fusion_pipeline.research.xgb_lstm.features import GapImputer, feature_groups, history_features
from fusion_pipeline.research.xgb_lstm.forecasters import (
    RESIDUAL_WINDOW_STEPS,
    NowcastXgbLstm,
    nowcast_model,
)
from fusion_pipeline.research.xgb_lstm.hybrid import PredictionIntervals
from fusion_pipeline.research.xgb_lstm.lstm import SequenceRegressor, heteroscedastic_loss
from fusion_pipeline.util.days import DAY, HOUR
from fusion_pipeline.util.quantiles import band_levels

TRIALS = 15
STEPS_PER_HOUR, STEPS_PER_DAY = HOUR // unisolar.STEP, DAY // unisolar.STEP
KWH_PER_STEP = unisolar.SITE.kwp / STEPS_PER_HOUR
# In kW per kWp, within one step.
MAX_RAMP = 0.8
TRAIN_SHARE = 0.6
CONFIDENCE = 0.95


class Forecast(NamedTuple):
    """By row, in kWh."""

    hybrid: np.ndarray
    sigma: np.ndarray
    trees: np.ndarray


class PaperHybrid(NowcastXgbLstm):
    """The trees see only these `columns`, and start from nothing."""

    def __init__(
        self,
        trees: Trees,
        lstm: SequenceRegressor,
        intervals: PredictionIntervals,
        columns: list[str],
    ) -> None:
        super().__init__(trees, lstm, intervals)
        self.columns = columns

    def _tree_inputs(self, X: pd.DataFrame, output: int) -> tuple[np.ndarray, np.ndarray]:
        return X[self.columns].to_numpy(float), np.zeros(len(X))


class PrintedHybrid(PaperHybrid):
    """The LSTM learns from the trees' training errors, and sees nothing else."""

    def _out_of_fold(self, inputs: np.ndarray, target: np.ndarray) -> np.ndarray:
        return self.trees_[-1].predict(inputs)

    def _sequence(self, X: pd.DataFrame, base: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        inputs, runs = super()._sequence(X, base)
        residuals = pd.Series(inputs[:, 0])
        lags = (1, STEPS_PER_HOUR, STEPS_PER_DAY)
        return history_features(residuals, lags, [RESIDUAL_WINDOW_STEPS]).to_numpy(), runs


class PlainLstm(SequenceRegressor):
    """Learns no variance. With one of 1, the loss is half the squared error."""

    def _loss(self, inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        mean, _ = self.network_(inputs)
        return heteroscedastic_loss(mean, torch.zeros_like(mean), targets)


class Study(NamedTuple):
    """`y` is the next step's measured energy in kWh. The masks hold measured steps with sun."""

    X: pd.DataFrame
    y: np.ndarray
    groups: dict[str, list[str]]
    train: slice
    is_validation: np.ndarray
    is_test: np.ndarray

    def targets(self) -> np.ndarray:
        """Per kWp, to learn from."""
        return self.y[self.train, None] / KWH_PER_STEP

    def run(self, model: NowcastXgbLstm) -> Forecast:
        model.fit(self.X[self.train], self.targets())
        parts = (*model.forecast(self.X), model.forecast_of_trees(self.X))
        return Forecast(*(KWH_PER_STEP * part[:, 0] for part in parts))

    def scores(self, kwh: np.ndarray) -> dict[str, float]:
        return metrics.point_scores(self.y[self.is_test], kwh[self.is_test])


def chronological_split(rows: int) -> tuple[slice, slice, slice]:
    """Training, validation and test. The two gaps come off first, and the parts share the rest."""
    gap_rows = round(SPLIT_GAP_SHARE * rows)
    used_rows = rows - 2 * gap_rows
    train_stop = int(TRAIN_SHARE * used_rows)
    validation_start = train_stop + gap_rows
    validation_stop = validation_start + int(VALIDATION_SHARE * used_rows)
    return (
        slice(0, train_stop),
        slice(validation_start, validation_stop),
        slice(validation_stop + gap_rows, rows),
    )


def prepare(folder: Path) -> Study:
    steps = unisolar.read_observed_steps(folder).set_index("period_end", drop=False)
    train, validation, test = chronological_split(len(steps))
    # The mean of an hour is known when the hour is over.
    sky = steps[["ghi", "cloud_opacity"]].astype(float)
    sky.loc[steps.index.minute > 0] = np.nan
    hour_clear = steps["ghi_clear"].rolling(STEPS_PER_HOUR, min_periods=1).mean()
    ghi = steps["ghi_clear"] * clear_sky_index(sky["ghi"] / 1000, hour_clear / 1000)
    weather = steps[list(unisolar.WEATHER.values())].join(sky["cloud_opacity"])
    weather = GapImputer(STEPS_PER_HOUR, STEPS_PER_DAY).fit(weather[train]).transform(weather)

    is_faulty = features.is_implausible(steps["power"], 1.0, MAX_RAMP)
    power = features.apply_rules(steps["power"], is_faulty, features.is_night(steps["zenith"], ghi))
    context = weather.assign(power=power, ghi=ghi, clear_sky=steps["clear_sky"])
    power = GapImputer().fit(context[train]).transform(context)["power"]

    filled = steps.assign(power=power, ghi=ghi)
    groups = feature_groups(filled, weather)
    X = pd.concat([lag_features(filled, 1)[0], *groups.values()], axis="columns", sort=False)
    # From the readings, not from `filled`: an imputed value is never a target.
    y = KWH_PER_STEP * steps["power"].mask(is_faulty).shift(-1).where(X["clear_sky_1"] > 0)
    rows = np.arange(len(X))
    masks = (np.isin(rows, rows[x]) & y.notna().to_numpy() for x in (validation, test))
    names = {name: list(group) for name, group in groups.items()}
    return Study(X, y.to_numpy(), names, train, *masks)


def baselines(study: Study, columns: list[str]) -> dict[str, np.ndarray]:
    X, train = study.X, study.train
    inputs = X[columns].to_numpy(float)
    # It has the whole curve to learn, not a remainder, so it is given longer.
    lstm = PlainLstm(epochs=60, patience=10)
    one_run = np.zeros(len(X))
    lstm.fit(inputs[train], study.targets(), one_run[train])
    climate = pd.Series(study.targets()[:, 0]).groupby(X["hour"].to_numpy()[train]).mean()
    per_kwp = {
        "LSTM": lstm.predict_with_sigma(inputs, one_run)[0][:, 0].clip(0),
        "Clear-sky-index persistence": X["persistence_1"],
        "Persistence, 15 min": X["before1"],
        "Persistence, 1 h": X[f"before{STEPS_PER_HOUR}"],
        "Persistence, 24 h": X[f"before{STEPS_PER_DAY}"],
        "Climatology": X["hour"].map(climate).fillna(0),
        "Zero": np.zeros(len(X)),
    }
    return {name: KWH_PER_STEP * np.asarray(values) for name, values in per_kwp.items()}


def comparison(study: Study, forecasts: dict[str, np.ndarray]) -> pd.DataFrame:
    table = pd.DataFrame({name: study.scores(kwh) for name, kwh in forecasts.items()}).T
    errors = {name: np.abs(kwh - study.y)[study.is_test] for name, kwh in forecasts.items()}
    return table[["rmse_kwh", "mae_kwh", "mape_percent", "r2"]].assign(
        hybrid_rmse_ratio=table["rmse_kwh"]["Hybrid"] / table["rmse_kwh"],
        p_of_mae=[metrics.paired_p_value(errors["Hybrid"], x) for x in errors.values()],
    )


def ablation(study: Study, hybrid: NowcastXgbLstm, full: Forecast) -> pd.DataFrame:
    """The trees lose the features. The LSTM keeps its residuals, so both are scored."""
    groups, forecasts = study.groups, {"All": full}
    variants = {f"No {x}": [name for name in groups if name != x] for x in groups}
    for name, kept in (variants | {f"Only {x}": [x] for x in ("weather", "time", "lag")}).items():
        columns = [column for group in kept for column in groups[group]]
        forecasts[name] = study.run(clone(hybrid).set_params(columns=columns))
    rmse = {
        part: {name: study.scores(getattr(x, part))["rmse_kwh"] for name, x in forecasts.items()}
        for part in ("hybrid", "trees")
    }
    table = pd.DataFrame(rmse)
    change = 100 * (table / table.loc["All"] - 1)
    return table.add_suffix("_rmse_kwh").join(change.add_suffix("_change_percent"))


def interval_scores(study: Study, forecast: Forecast) -> pd.DataFrame:
    actual = study.y[study.is_test]
    errors = study.y - forecast.hybrid
    kinds = {kind: (kind, forecast.sigma) for kind in ("gaussian", "monte-carlo", "conformal")}
    kinds["conformal, one width as printed"] = ("conformal", np.ones(len(errors)))
    rows = {}
    for name, (kind, sigma) in kinds.items():
        intervals = PredictionIntervals(kind).fit(
            errors[study.is_validation], sigma[study.is_validation]
        )
        ends = forecast.hybrid + intervals.multiples(band_levels(CONFIDENCE))[:, None] * sigma
        rows[name] = metrics.band_scores(actual, *ends[:, study.is_test], CONFIDENCE)
    return pd.DataFrame(rows).T


def main(folder: Path) -> None:
    study = prepare(folder)
    columns = [column for group in study.groups.values() for column in group]
    conformal = PredictionIntervals("conformal")
    hybrid = PaperHybrid(Trees(trials=TRIALS), SequenceRegressor(), conformal, columns)
    full = study.run(hybrid)
    settings = hybrid.trees_[0].settings_
    as_printed = PrintedHybrid(Trees(settings), SequenceRegressor(), conformal, columns)
    printed = study.run(as_printed)
    product = study.run(nowcast_model(ResearchSettings()))
    forecasts = {
        "Hybrid": full.hybrid,
        "Hybrid as printed": printed.hybrid,
        "XGBoost": full.trees,
        "The nowcast's hybrid": product.hybrid,
    }
    tables = {
        "Point forecasts": comparison(study, forecasts | baselines(study, columns)),
        "Ablation, hybrid as printed": ablation(study, as_printed, printed),
        "95 % intervals, hybrid": interval_scores(study, full),
        "95 % intervals, hybrid as printed": interval_scores(study, printed),
    }
    first, last = study.X.index[study.is_test][[0, -1]]
    print(f"{study.is_test.sum()} measured steps with sun, {first:%Y-%m-%d} to {last:%Y-%m-%d}")
    print("Tuned:", ", ".join(f"{name} {value:.3g}" for name, value in settings.items()))
    for title, table in tables.items():
        print(f"\n{title}\n{table.round(3).to_string()}")
    print(f"\n{process_time():.0f} s of CPU")


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("folder", type=Path)
    main(parser.parse_args().folder)
