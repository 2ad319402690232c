"""The comparisons of the Res2-ELM-C paper, on public data.

FOLDER holds UNISOLAR. Errors are in % of kWp, on measured quarter hours with the sun above 5°.
All models but the product's see power and the paper's twelve features, with no first guess.
"""

import timeit
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR
from threadpoolctl import threadpool_limits

from benchmarks.support import unisolar
from benchmarks.support.arguments import argument_parser
from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.evaluation.metrics import point_scores
from fusion_pipeline.forecast.learned_model import LOW_SUN_KW_PER_KWP, MAX_INDEX
from fusion_pipeline.research.nowcast_inputs import (
    LAGS,
    MAX_STEPS,
    ahead,
    is_learnable,
    lag_features,
)
from fusion_pipeline.research.res2_elm.detectors import DETECTORS, ResidualSeries
from fusion_pipeline.research.res2_elm.forecasters import CALIBRATIONS, nowcast_model
from fusion_pipeline.research.res2_elm.stack import (
    HourlyCalibration,
    HourlyGain,
    Res2Elm,
    WinsorScaler,
    condition_number,
    is_daylight,
    top_features,
)

SEEDS = range(5)
# The months learned from, and the month of another season. The first is the paper's.
TRANSFERS = (((1, 4), 7), ((4, 7), 10), ((7, 10), 12))
# Gaussian noise in standard deviations of the feature, and the share of values that are lost.
NOISE = {"low": (0.01, 0.0), "mid": (0.03, 0.01), "high": (0.06, 0.02)}
FAULT_SHARE = 0.03
TIMED_ROWS = 2000
# The paper's number of features, and how little the calibration is held back here.
FEATURES = 12
PRIOR_ROWS = 30.0
CALIBRATION = HourlyGain(PRIOR_ROWS)
NO_CALIBRATION = HourlyGain(prior_rows=1e15)


class PaperStack(Res2Elm):
    """The layers never see the validation window. ELM has 0 `residual_layers`, and Res1-ELM 1."""

    def __init__(
        self,
        calibration: HourlyCalibration = CALIBRATION,
        top_k: int = FEATURES,
        random_state: int = 0,
        residual_layers: int = 2,
    ) -> None:
        super().__init__(calibration, top_k, random_state)
        self.residual_layers = residual_layers

    def _fit_layers(
        self, inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray, train_rows: int
    ) -> None:
        if train_rows < len(inputs):
            super()._fit_layers(inputs, targets, weights, train_rows)

    def _outputs(self, inputs: np.ndarray) -> np.ndarray:
        outputs = super()._outputs(inputs)
        outputs[..., 1 + self.residual_layers :] = 0
        return outputs


class Classical:
    """A scikit-learn model behind the scaling and the feature selection of the main fit."""

    def __init__(self, model: BaseEstimator) -> None:
        self.model = model

    def fit(self, X: pd.DataFrame, y: pd.Series, hour: pd.Series) -> "Classical":
        self.scaler = WinsorScaler().fit(X)
        inputs = self.scaler.transform(X)
        self.columns = top_features(inputs, y.to_numpy()[:, None], FEATURES)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self.model.fit(inputs[:, self.columns], y)
        return self

    def predict(self, X: pd.DataFrame, hour: pd.Series) -> np.ndarray:
        return self.model.predict(self.scaler.transform(X)[:, self.columns])


def contenders(seeds: range = SEEDS) -> Iterator[tuple[str, Res2Elm | Classical]]:
    for seed in seeds:
        for layers, name in enumerate(("ELM", "Res1-ELM", "Res2-ELM")):
            yield name, PaperStack(NO_CALIBRATION, random_state=seed, residual_layers=layers)
        for kind, calibration in CALIBRATIONS.items():
            yield f"Res2-ELM-C, {kind}", PaperStack(calibration(PRIOR_ROWS), random_state=seed)
    yield "OLS", Classical(LinearRegression())
    yield "SVR", Classical(SVR(epsilon=0.02))
    for seed in seeds[:3]:
        network = MLPRegressor(
            hidden_layer_sizes=(32,), activation="tanh", solver="lbfgs", random_state=seed
        )
        yield "Network 1x32", Classical(network)


def fitted(model: Res2Elm | Classical, X: pd.DataFrame, y: pd.Series) -> Res2Elm | Classical:
    return model.fit(X, y, hour=X["solar_hour"])


def rmse(actual: pd.Series, forecast: np.ndarray) -> float:
    return 100 * point_scores(np.asarray(actual), np.asarray(forecast))["rmse_kwh"]


def split(rows: pd.Index) -> tuple[pd.Index, pd.Index]:
    """80:20 in time. The gap keeps the last targets of the training out of the test."""
    cut = int(0.8 * len(rows))
    return rows[: cut - MAX_STEPS], rows[cut:]


def seasons(month: pd.Series) -> Iterator[tuple[pd.Index, pd.Index, pd.Index]]:
    """The rows to learn from, the later ones of the same months, and those out of season."""
    for months, other in TRANSFERS:
        yield *split(month.index[month.isin(months)]), month.index[month == other]


def accuracy(X: pd.DataFrame, y: pd.Series) -> pd.DataFrame:
    train, test = split(X.index)
    clean, hour, spread = X.loc[test], X.loc[test, "solar_hour"], X.loc[train].std().to_numpy()
    random = np.random.default_rng(0)
    noisy = {
        level: (clean + sigma * spread * random.normal(size=clean.shape)).mask(
            random.random(clean.shape) < lost
        )
        for level, (sigma, lost) in NOISE.items()
    }
    rows = []
    for name, model in contenders():
        forecast = fitted(model, X.loc[train], y[train]).predict(clean, hour)
        scores = point_scores(y[test].to_numpy(), forecast)
        row = {"model": name, "RMSE": 100 * scores["rmse_kwh"], "MAE": 100 * scores["mae_kwh"]}
        row |= {"MAPE": scores["mape_percent"], "r": np.corrcoef(y[test], forecast)[0, 1]}
        row |= {f"{x} noise": rmse(y[test], model.predict(noisy[x], hour)) for x in NOISE}
        rows.append(row)
    by_model = pd.DataFrame(rows).groupby("model", sort=False)
    table = by_model.mean().assign(**{"RMSE sd": by_model["RMSE"].std()})
    return table.assign(**{"of ELM": table["RMSE"] / table.loc["ELM", "RMSE"]})


def transfer(X: pd.DataFrame, y: pd.Series, month: pd.Series) -> pd.DataFrame:
    rows = []
    for (months, other), (train, *tests) in zip(TRANSFERS, seasons(month), strict=True):
        for name, model in contenders():
            fitted(model, X.loc[train], y[train])
            inside, outside = (
                rmse(y[x], model.predict(X.loc[x], X.loc[x, "solar_hour"])) for x in tests
            )
            rows.append((f"{months} to {other}", name, inside, outside))
    table = pd.DataFrame(rows, columns=["months", "model", "in season", "out of season"])
    table = table.groupby(["months", "model"], sort=False).mean()
    return table.assign(GenRatio=table["out of season"] / table["in season"])


def recursive(one_step: Res2Elm, X: pd.DataFrame) -> np.ndarray:
    """Each forecast becomes the newest lag of the next."""
    power, index = (X.filter(like=f"{name}_lag").to_numpy() for name in ("power", "index"))
    forecasts = []
    for roof in ahead(X, "envelope").T:
        forecast = one_step.predict(np.column_stack([power, index, roof, index[:, 0] * roof]))
        share = (forecast / np.maximum(roof, LOW_SUN_KW_PER_KWP)).clip(0, MAX_INDEX)
        power = np.column_stack([forecast, power[:, : LAGS - 1]])
        index = np.column_stack(
            [np.where(roof > LOW_SUN_KW_PER_KWP, share, index[:, 0]), index[:, : LAGS - 1]]
        )
        forecasts.append(forecast)
    return np.column_stack(forecasts)


def steps_ahead(
    X: pd.DataFrame, Y: pd.DataFrame, month: pd.Series, is_day: pd.DataFrame
) -> pd.DataFrame:
    """Direct and recursive get the same lags and envelope, all of them, and no calibration."""
    lags = [*X.filter(like="power_lag"), *X.filter(like="index_lag")]
    one = X[[*lags, "envelope_1", "roof_persistence_1"]]
    six = X[[*lags, *X.filter(regex="^(envelope|roof_persistence)_")]]
    rows = []
    for train, _, test in seasons(month):
        for seed in SEEDS:
            direct, single = (
                PaperStack(NO_CALIBRATION, top_k=six.shape[1], random_state=seed).fit(
                    x.loc[train], y
                )
                for x, y in ((six, Y.loc[train]), (one, Y.loc[train, 1]))
            )
            product = nowcast_model(ResearchSettings()).set_params(stack__random_state=seed)
            forecasts = {
                "Direct-MIMO": direct.predict(six.loc[test]),
                "Recursive": recursive(single, X.loc[test]),
                "Persistence": ahead(X.loc[test], "persistence"),
                "The product's": product.fit(X.loc[train], Y.loc[train]).predict(X.loc[test]),
            }
            for name, forecast in forecasts.items():
                for n, step in enumerate(Y):
                    is_scored = is_day.loc[test, step].to_numpy()
                    error = rmse(Y.loc[test, step][is_scored], forecast[is_scored, n])
                    rows.append((name, step, error))
    table = pd.DataFrame(rows, columns=["method", "step", "RMSE"])
    return table.pivot_table("RMSE", "method", "step", sort=False)


def orthogonalization(X: pd.DataFrame, y: pd.Series) -> pd.DataFrame:
    train, test = split(X.index)
    rows = []
    for seed in SEEDS:
        model = fitted(PaperStack(random_state=seed), X.loc[train], y[train])
        [gate], inputs = model.gates_, model.scaler_.transform(X.loc[test])
        outputs = np.column_stack([layer.predict(inputs) for layer in model.layers_[1:]])
        conditions = map(condition_number, (outputs, outputs @ gate.rotation_))
        rows.append((np.corrcoef(outputs.T)[0, 1], gate.gamma_, *gate.weights_, *conditions))
    return pd.DataFrame(rows, columns=["rho", "gamma", "alpha", "beta", "before", "after"])


def detection(X: pd.DataFrame, y: pd.Series) -> pd.DataFrame:
    """A fault moves one reading up or down by 20 to 50 % of kWp, and leaves the lags alone."""
    train, test = split(X.index)
    learned, ordinary = split(train)
    model = fitted(PaperStack(), X.loc[learned], y[learned])
    before, forecast = (model.predict(X.loc[x], X.loc[x, "solar_hour"]) for x in (ordinary, test))
    rows = []
    for seed in SEEDS:
        random, actual = np.random.default_rng(seed), y[test].to_numpy()
        is_fault, size = random.random(len(test)) < FAULT_SHARE, random.uniform(0.2, 0.5, len(test))
        is_drop = (random.random(len(test)) < 0.5) & (actual > size)
        actual = actual + is_fault * np.where(is_drop, -size, size)
        for detector in DETECTORS:
            flags = detector(
                ResidualSeries(y[ordinary].to_numpy(), before), ResidualSeries(actual, forecast)
            )
            rows.append((detector.__name__, flags[~is_fault].mean(), flags[is_fault].mean()))
    return pd.DataFrame(rows, columns=["detector", "FPR", "TPR"]).groupby("detector").mean()


def speed(X: pd.DataFrame, Y: pd.DataFrame) -> pd.DataFrame:
    X, Y = X[:TIMED_ROWS], Y[:TIMED_ROWS]

    def timed(model: BaseEstimator, target: pd.Series, has_hour: bool) -> dict[str, float]:
        batch, single = ({"hour": x["solar_hour"]} if has_hour else {} for x in (X, X[:1]))
        jobs = {
            "training, s": (1, lambda: model.fit(X, target, **batch)),
            "µs a point": (1e6 / len(X), lambda: model.predict(X, **batch)),
            "µs for a lone row": (1e6, lambda: model.predict(X[:1], **single)),
        }
        return {
            name: unit * np.median(timeit.repeat(job, number=1, repeat=5))
            for name, (unit, job) in jobs.items()
        }

    rows = {name: timed(model, Y[1], True) for name, model in contenders(range(1))}
    rows["The product's, 6 steps"] = timed(nowcast_model(ResearchSettings()), Y, False)
    return pd.DataFrame(rows).T


def tables(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    steps = unisolar.read_steps(folder)
    X, Y = lag_features(steps)
    is_day = pd.DataFrame({n: is_daylight(steps["zenith"].shift(-n)) for n in Y}, X.index)
    is_kept = is_learnable(X, Y) & is_day[1] & steps["power"].notna()
    X, Y, month = X[is_kept], Y[is_kept], steps["date"].dt.month[is_kept]
    next_step = X.loc[:, ~X.columns.str.contains(r"_[2-9]$")]
    yield "One step ahead, 80:20 in time; RMSE under noise", accuracy(next_step, Y[1])
    yield "RMSE across seasons", transfer(next_step, Y[1], month)
    yield "RMSE out of season, by step ahead", steps_ahead(X, Y, month, is_day)
    yield "Gates, and the condition number, by seed", orthogonalization(next_step, Y[1])
    yield "Planted faults", detection(next_step, Y[1])
    yield f"Speed on {TIMED_ROWS} rows, one thread", speed(X, Y)


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("folder", type=Path)
    with threadpool_limits(1):
        for title, table in tables(parser.parse_args().folder):
            print(f"{title}\n{table.round(3).to_string()}\n", flush=True)
