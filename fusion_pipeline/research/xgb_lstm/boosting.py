"""XGBoost (equations 5 and 6), and the search for its settings on a chronological split."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import optuna
import xgboost
from sklearn.base import BaseEstimator, RegressorMixin

# From the paper: the share of the rows that validates, and of the gap before them.
VALIDATION_SHARE = 0.2
SPLIT_GAP_SHARE = 0.05


def hold_out(is_known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two masks of the known rows: the early ones, and after a gap the last fifth."""
    progress = np.cumsum(is_known) / max(is_known.sum(), 1)
    late_start = 1 - VALIDATION_SHARE
    is_early = is_known & (progress <= late_start - SPLIT_GAP_SHARE)
    is_late = is_known & (progress > late_start)
    return is_early, is_late


# Table VI of the paper has trees of depth 8, which suit its 2.7 million rows. One site has a few
# thousand, so these are smaller. The last three values are the paper's.
UNTUNED_SETTINGS = {
    "n_estimators": 80,
    "max_depth": 4,
    "learning_rate": 0.06,
    "colsample_bytree": 0.5,
    "min_child_weight": 20,
    "gamma": 0.0,
    "subsample": 0.8737,
    "reg_alpha": 0.0749,
    "reg_lambda": 3.3773,
}
# These are the ranges that the paper searched.
MAX_ROUNDS = 300
SEARCH_SPACE = {
    "n_estimators": optuna.distributions.IntDistribution(50, MAX_ROUNDS),
    "max_depth": optuna.distributions.IntDistribution(3, 10),
    "learning_rate": optuna.distributions.FloatDistribution(0.01, 0.3, log=True),
    "subsample": optuna.distributions.FloatDistribution(0.6, 1),
    "colsample_bytree": optuna.distributions.FloatDistribution(0.6, 1),
    "min_child_weight": optuna.distributions.IntDistribution(1, 10),
    "gamma": optuna.distributions.FloatDistribution(0, 5),
    "reg_alpha": optuna.distributions.FloatDistribution(0, 5),
    "reg_lambda": optuna.distributions.FloatDistribution(0, 5),
}
# This is a quarter of XGBoost's default, which makes small tables several times faster.
HISTOGRAM_BINS = 64
# A trial may be pruned each time that it has added so many trees.
PRUNING_ROUNDS = 25
# So many trials are drawn at random, before the earlier ones guide the search.
RANDOM_TRIALS = 5


class Trees(RegressorMixin, BaseEstimator):
    """`settings` override UNTUNED_SETTINGS. With `trials`, Optuna chooses them instead."""

    def __init__(
        self, settings: dict[str, Any] | None = None, trials: int = 0, seed: int = 42
    ) -> None:
        self.settings = settings
        self.trials = trials
        self.seed = seed

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Trains on all rows, and leaves the settings that it used in `settings_`."""
        if self.trials:
            self.settings_ = tune(X, y, self.trials, self.seed).best_params
        else:
            self.settings_ = UNTUNED_SETTINGS | (self.settings or {})
        self.booster_ = _train(self.settings_, self.seed, _matrix(X, y))
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        """The forecast for each row, in the unit of y."""
        return self.booster_.inplace_predict(X).astype(float)


def tune(X: np.ndarray, y: np.ndarray, trials: int, seed: int) -> optuna.Study:
    """The finished search: Parzen estimators with Hyperband pruning, on the last rows' RMSE."""
    is_early, is_late = hold_out(np.ones(len(y), bool))
    train = _matrix(X[is_early], y[is_early])
    validation = xgboost.DMatrix(X[is_late], y[is_late], nthread=1)
    with _quiet_optuna():
        study = optuna.create_study(
            # Hyperband draws its brackets from the name, which would otherwise be random.
            study_name="trees",
            sampler=optuna.samplers.TPESampler(n_startup_trials=RANDOM_TRIALS, seed=seed),
            pruner=optuna.pruners.HyperbandPruner(PRUNING_ROUNDS, MAX_ROUNDS),
        )
        for _ in range(trials):
            trial = study.ask(SEARCH_SPACE)
            watch = _TrialWatch(trial)
            _train(trial.params, seed, train, evals=[(validation, "late")], callbacks=[watch])
            if watch.is_pruned:
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
            else:
                study.tell(trial, watch.rmse)
    return study


@contextmanager
def _quiet_optuna() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(verbosity)


class _TrialWatch(xgboost.callback.TrainingCallback):
    """Reports to a trial as trees are added, and stops when it is pruned."""

    def __init__(self, trial: optuna.Trial) -> None:
        super().__init__()
        self.trial = trial
        self.is_pruned = False
        self.rmse = np.nan

    def after_iteration(self, model: xgboost.Booster, epoch: int, evals_log: dict) -> bool:
        """Whether XGBoost is to stop."""
        self.rmse = evals_log["late"]["rmse"][-1]
        rounds = epoch + 1
        if rounds % PRUNING_ROUNDS == 0:
            self.trial.report(self.rmse, rounds)
            self.is_pruned = self.trial.should_prune()
        return self.is_pruned


def _matrix(X: np.ndarray, y: np.ndarray) -> xgboost.DMatrix:
    return xgboost.QuantileDMatrix(X, y, max_bin=HISTOGRAM_BINS, nthread=1)


def _train(
    settings: dict[str, Any], seed: int, train: xgboost.DMatrix, **options: Any
) -> xgboost.Booster:
    parameters = {
        "objective": "reg:squarederror",
        "tree_method": "hist",
        "max_bin": HISTOGRAM_BINS,
        "nthread": 1,
        **settings,
        "seed": seed,
    }
    rounds = parameters.pop("n_estimators")
    return xgboost.train(parameters, train, rounds, verbose_eval=False, **options)
