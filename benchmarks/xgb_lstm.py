"""The XGBoost-LSTM paper's tables, one step ahead: python benchmarks/xgb_lstm.py UNISOLAR_FOLDER"""

import argparse
from pathlib import Path
from time import process_time
from typing import NamedTuple

import numpy as np
import pandas as pd
import unisolar
from sklearn.base import clone

from fusion_pipeline.days import DAY, HOUR
from fusion_pipeline.evaluation import metrics
from fusion_pipeline.models.xgb_lstm import cleaning
from fusion_pipeline.models.xgb_lstm.boosting import Trees
from fusion_pipeline.models.xgb_lstm.features import feature_groups
from fusion_pipeline.models.xgb_lstm.hybrid import Forecast
from fusion_pipeline.models.xgb_lstm.imputation import GapImputer
from fusion_pipeline.models.xgb_lstm.intervals import Intervals
from fusion_pipeline.models.xgb_lstm.lstm import SequenceRegressor
from fusion_pipeline.models.xgb_lstm.split import chronological_split
from fusion_pipeline.nowcast.lags import lag_features
from fusion_pipeline.nowcast.xgb_lstm import NowcastXgbLstm, nowcast_model
from fusion_pipeline.stats import normal_offsets

TRIALS = 15
STEPS_PER_HOUR, STEPS_PER_DAY = HOUR // unisolar.STEP, DAY // unisolar.STEP
KWH_PER_STEP = unisolar.SITE.kwp / STEPS_PER_HOUR
# In kW per kWp, within one step.
MAX_RAMP = 0.8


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
        forecast = model.fit(self.X[self.train], self.targets()).forecast(self.X)
        return Forecast(*(KWH_PER_STEP * part[:, 0] for part in forecast))

    def scores(self, kwh: np.ndarray) -> dict[str, float]:
        return metrics.point_scores(self.y[self.is_test], kwh[self.is_test])


def prepare(folder: Path) -> Study:
    steps = unisolar.read_steps(folder).set_index("period_end", drop=False)
    split = chronological_split(len(steps))
    # The mean of an hour is known when the hour is over.
    sky = steps[["ghi", "cloud_opacity"]].astype(float)
    sky.loc[steps.index.minute > 0] = np.nan
    ghi = cleaning.resample_irradiance(sky["ghi"], steps["ghi_clear"], STEPS_PER_HOUR)
    weather = steps[list(unisolar.WEATHER.values())].join(sky["cloud_opacity"])
    weather = GapImputer(STEPS_PER_HOUR, STEPS_PER_DAY).fit(weather[split.train]).transform(weather)

    is_faulty = cleaning.is_implausible(steps["power"], 1.0, MAX_RAMP)
    power = cleaning.apply_rules(steps["power"], is_faulty, cleaning.is_night(steps["zenith"], ghi))
    context = weather.assign(power=power, ghi=ghi, clear_sky=steps["clear_sky"])
    power = GapImputer().fit(context[split.train]).transform(context)["power"]

    filled = steps.assign(power=power, ghi=ghi)
    groups = feature_groups(filled, weather)
    X = pd.concat([lag_features(filled, 1)[0], *groups.values()], axis="columns", sort=False)
    # From the readings, not from `filled`: an imputed value is never a target.
    y = KWH_PER_STEP * steps["power"].mask(is_faulty).shift(-1).where(X["clear_sky_1"] > 0)
    rows = np.arange(len(X))
    masks = (np.isin(rows, rows[x]) & y.notna().to_numpy() for x in (split.validation, split.test))
    names = {name: list(group) for name, group in groups.items()}
    return Study(X, y.to_numpy(), names, split.train, *masks)


def baselines(study: Study, columns: list[str]) -> dict[str, np.ndarray]:
    X, train = study.X, study.train
    inputs = X[columns].to_numpy(float)
    # It has the whole curve to learn, not a remainder, so it is given longer.
    lstm = SequenceRegressor(epochs=60, patience=10, learns_variance=False)
    lstm.fit(inputs[train], study.targets())
    climate = pd.Series(study.targets()[:, 0]).groupby(X["hour"].to_numpy()[train]).mean()
    per_kwp = {
        "LSTM": lstm.predict(inputs)[:, 0].clip(0),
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
    columns = np.array([study.y, forecast.hybrid, forecast.sigma])
    intervals = Intervals().fit(*columns[:, study.is_validation])
    actual, point, sigma = columns[:, study.is_test]
    bands = {
        "Gaussian": intervals.gaussian(point, sigma),
        f"Monte Carlo, T = {intervals.temperature_:.2f}": intervals.monte_carlo(point, sigma),
        "Conformal": intervals.conformal(point),
    }
    rows = {
        name: metrics.band_scores(actual, *x, intervals.confidence) for name, x in bands.items()
    }
    normal = point[:, None] + normal_offsets(sigma, (np.arange(200) + 0.5) / 200)
    crps = [metrics.crps(actual, x) for x in (normal, intervals.sample(point, sigma))]
    pinball = [metrics.pinball(actual, x.T, np.array([0.025, 0.975])) for x in bands.values()]
    return pd.DataFrame(rows).T.assign(crps_kwh=[*crps, np.nan], pinball_kwh=pinball)


def main(folder: Path) -> None:
    study = prepare(folder)
    columns = [column for group in study.groups.values() for column in group]
    lags = (1, STEPS_PER_HOUR, STEPS_PER_DAY)
    hybrid = NowcastXgbLstm(Trees(trials=TRIALS), SequenceRegressor(), 3, columns, lags)
    full = study.run(hybrid)
    settings = hybrid.trees_[0].settings_
    as_printed = clone(hybrid).set_params(trees=Trees(settings), folds=0, sees_forecast=False)
    printed = study.run(as_printed)
    product = study._replace(X=study.X.drop(columns=columns)).run(nowcast_model())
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    main(parser.parse_args().folder)
