"""The ALHM paper's comparison, on pvlib's TMY3 files and UNISOLAR.

As in the paper, the weather is what was observed at the time that is predicted. A model is fitted
on all days before a test period. Those that go on learning get each day after they predicted it.
"""

from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pvlib
from sklearn.base import BaseEstimator
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from benchmarks.support import unisolar
from benchmarks.support.arguments import argument_parser
from fusion_pipeline.evaluation.metrics import point_scores
from fusion_pipeline.research.alhm.hybrid import (
    RETRAINING_ITERATIONS,
    AdaptiveHybrid,
    GeneticNetwork,
    UpdateDecision,
)
from fusion_pipeline.research.alhm.linear import TimeVaryingLinear

TMY3_FILES = {"Greensboro": "723170TYA.CSV", "Sand Point": "703165TY.csv"}
TMY3_WEATHER = ["temp_air", "relative_humidity", "temp_dew", "wind_speed", "precipitation"]
# UNISOLAR has no precipitation, and wind for half of the year only.
UNISOLAR_WEATHER = ["temp_air", "relative_humidity", "temp_dew"]
PERIODS = 3


class Case(NamedTuple):
    """`rows` has the day, the variables, and last the target. The test periods end the data."""

    rows: pd.DataFrame
    period_days: int


class StaticHybrid(AdaptiveHybrid):
    """HLM: learns nothing after its fit."""

    def partial_fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        return self


class FollowingHybrid(AdaptiveHybrid):
    """Another reading of the paper: the linear part's window moves on with every day."""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.X_ = X
        self.y_ = y
        return super().fit(X, y)

    def partial_fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        super().partial_fit(X, y)
        self._follow(X, y)
        return self

    def _follow(self, X: np.ndarray, y: np.ndarray) -> None:
        self.X_ = np.vstack([self.X_, X])
        self.y_ = np.concatenate([self.y_, y])
        self.linear_.refit(self.X_, self.y_)


class UpdatingHybrid(FollowingHybrid):
    """UHLM: takes every new row, and renews both parts."""

    def partial_fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self._follow(X, y)
        examples = self._examples(self.X_, self.y_)
        self.network_ = self.network_.retrained(*examples, RETRAINING_ITERATIONS)
        return self


def tmy3_days(file: str) -> pd.DataFrame:
    """Means over each day's lit hours, with the irradiance in W/m²."""
    hours, _ = pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / file)
    # The files mark a missing depth with a negative number.
    hours = hours.assign(
        day=np.arange(len(hours)) // 24, precipitation=hours["Lprecip depth (mm)"].clip(lower=0)
    )
    return hours[hours["ghi"] > 0].groupby("day")[[*TMY3_WEATHER, "ghi"]].mean().reset_index()


def unisolar_steps(folder: Path) -> pd.DataFrame:
    """The lit quarter hours that have weather and a measurement, in % of kWp."""
    steps = unisolar.read_observed_steps(folder).query("clear_sky > 0")
    steps = steps.assign(day=steps["date"].dt.day_of_year, power=100 * steps["power"])
    return steps[["day", *UNISOLAR_WEATHER, "clear_sky", "power"]].dropna()


def models() -> dict[str, BaseEstimator]:
    def on_weather(model: BaseEstimator) -> BaseEstimator:
        weather = ColumnTransformer([("weather", StandardScaler(), slice(1, None))])
        return TransformedTargetRegressor(
            make_pipeline(weather, model), transformer=StandardScaler()
        )

    parts = (TimeVaryingLinear(), GeneticNetwork())
    return {
        "MLR": on_weather(LinearRegression()),
        "TMLM": TimeVaryingLinear(),
        "HLM": StaticHybrid(*parts),
        "UHLM": UpdatingHybrid(*parts),
        "ALHM": AdaptiveHybrid(*parts),
        # One random start, as in plain back-propagation.
        "ANN": on_weather(GeneticNetwork(population=1, generations=0)),
        "SVM": on_weather(SVR()),
        "ALHM, window moving": FollowingHybrid(*parts),
        # Not in the paper: what the slope of equation 11 costs beyond the last observation.
        "ALHM, no slope": AdaptiveHybrid(TimeVaryingLinear(reach=0.0), GeneticNetwork()),
    }


def compare(name: str, case: Case) -> pd.DataFrame:
    values = case.rows.to_numpy(float)
    X, y, day = values[:, :-1], values[:, -1], values[:, 0]
    periods = np.unique(day)[-PERIODS * case.period_days :].reshape(PERIODS, -1)
    forecasts: dict[str, list[np.ndarray]] = defaultdict(list)
    decisions: Counter[UpdateDecision] = Counter()
    for period in periods:
        contenders = models()
        for label, model in contenders.items():
            model.fit(X[day < period[0]], y[day < period[0]])
            for today in period:
                forecasts[label].append(np.maximum(model.predict(X[day == today]), 0))
                if hasattr(model, "partial_fit"):
                    model.partial_fit(X[day == today], y[day == today])
        decisions.update(contenders["ALHM"].decisions_)
        linear = contenders["TMLM"]
        selected = ", ".join(case.rows.columns[linear.selected_])
        print(f"{name}, from day {period[0]:.0f}: bandwidth {linear.bandwidth_}; {selected}")
    print(f"{name}, ALOHA:", ", ".join(f"{decisions[x]} {x.name.lower()}" for x in UpdateDecision))
    actual = y[day >= periods[0, 0]]
    scores = pd.DataFrame(
        {label: point_scores(actual, np.concatenate(x)) for label, x in forecasts.items()}
    ).T
    mape = scores["mape_percent"]
    return pd.DataFrame({"MAPE": mape, "/MLR": mape / mape["MLR"], "RMSE": scores["rmse_kwh"]})


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("unisolar", type=Path)
    steps = unisolar_steps(parser.parse_args().unisolar)
    cases = {name: Case(tmy3_days(file), 59) for name, file in TMY3_FILES.items()}
    cases["UNISOLAR"] = Case(steps.drop(columns="clear_sky"), 14)
    cases["UNISOLAR with sun"] = Case(steps, 14)
    table = pd.concat({name: compare(name, case) for name, case in cases.items()}, axis="columns")
    print(table.round(2).to_string())
