"""The default AI forecaster: its features, a fitted model of the roof, and two forests on top.

Features named "clearness" are clear-sky indices: GHI as a share of the clear sky's. `WeatherMix`
weighs the weather models, and `LearnedRoof` the planes of `pv.REFERENCE_PLANES`. The research
models build on these too. The forests are quantile regression forests (Meinshausen 2006).

The settings are part of the default configuration, chosen on the five sites of docs/accuracy.md.
The classes do without scikit-learn's base classes, whose import would be a tenth of each run.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.days import day_numbers
from fusion_pipeline.util.frames import column_of, float_frame
from fusion_pipeline.util.hours import by_day

# docs/accuracy.md measures what the neighbouring hours are worth.
NEIGHBOUR_HOURS = (-2, -1, 1, 2)
# When a clear sky gives less than this, irradiance says little about clouds.
LOW_SUN_W_M2 = 20.0
# An extra weather column may hold any finite number, but trees work in float32.
MAX_TREE_INPUT = 1e30
# In a feature's name, this stands before the one weather model that it is from.
OF_MODEL = "@"
_SNAP_STEPS = 2**20

# Equal weights count as so many days. By judgement, since a plain mean is hard to beat on few days.
EQUAL_WEIGHTS_DAYS = 30
# These features of each model stay beside the mix.
PER_MODEL_FEATURES = ("clearness", "near_clearness", "day_clearness")

# A row's leaves may hold every training row once for each tree, so this bounds the memory.
ROWS_AT_ONCE = 16


def snap(values: np.ndarray) -> np.ndarray:
    """The values, rounded to about a millionth.

    Trees split on exact values, so the last bit of a division by the site's size could otherwise
    give a large plant another model than a small one.
    """
    return np.round(values * _SNAP_STEPS) / _SNAP_STEPS


def hourly_features(
    hours: pd.DataFrame,
    ghi: np.ndarray,
    snow_cm: np.ndarray,
    weather: dict[str, np.ndarray],
    planes: dict[str, np.ndarray],
) -> dict[str, np.ndarray]:
    """The features of each hour, by name. None depends on the site's size.

    None reaches into another day, whose weather may have been issued too late for this one.

    Args:
        hours: Whole days, with the sun, as from `pv.solar_hours`.
        ghi: The forecast in W/m².
        weather: Further variables by name, in any unit.
        planes: `pv.reference_output` in kW per kWp, under the "forecast" and the "clear" sky.
    """
    days = by_day(hours)
    ghi_clear = column_of(hours, "ghi_clear")
    features = {
        "day": day_numbers(column_of(hours, "date")),
        "physics": snap(planes["forecast"][:, 0]),
        "clear_sky": snap(planes["clear"][:, 0]),
        "zenith": column_of(hours, "zenith"),
        "azimuth": column_of(hours, "azimuth"),
        "ghi_clear": ghi_clear,
        "snow_cm": snow_cm,
        **_clearness_features(days, ghi, ghi_clear),
    }
    for name, values in weather.items():
        features[f"weather_{name}"] = values
        features[f"near_mean_{name}"] = _near_mean(days, values)
    for sky, output in planes.items():
        for number, plane in enumerate(snap(output).T):
            features[f"plane_{sky}_{number}"] = plane
    return features


def features_of_model(
    model: str, hours: pd.DataFrame, ghi: np.ndarray, planes: np.ndarray
) -> dict[str, np.ndarray]:
    """The `hourly_features` that depend on irradiance, for one weather model's forecast."""
    features = {
        "physics": snap(planes[:, 0]),
        **_clearness_features(by_day(hours), ghi, column_of(hours, "ghi_clear")),
        **{f"plane_forecast_{number}": plane for number, plane in enumerate(snap(planes).T)},
    }
    return {name + OF_MODEL + model: values for name, values in features.items()}


def _clearness_features(
    days: Groups, ghi: np.ndarray, ghi_clear: np.ndarray
) -> dict[str, np.ndarray]:
    """Irradiance as a share of a clear sky's: in the hour, around it, and over its day."""
    clearness = ghi / (ghi_clear + LOW_SUN_W_M2)
    daylight_clearness = np.where(ghi_clear > LOW_SUN_W_M2, clearness, np.nan)
    neighbours = _neighbours(days, daylight_clearness, otherwise=clearness)
    # One more W/m² keeps a polar night from dividing by zero.
    day_clearness = days.mean(ghi) / (days.mean(ghi_clear) + 1)
    deviations = daylight_clearness - days.mean(daylight_clearness)[days.of_row]
    day_variability = np.sqrt(days.mean(deviations**2))
    return {
        "clearness": clearness,
        **{f"clearness_{offset_h:+d}h": values for offset_h, values in neighbours.items()},
        "near_clearness": (neighbours[-1] + clearness + neighbours[1]) / 3,
        "day_clearness": day_clearness[days.of_row],
        "day_variability": day_variability[days.of_row],
    }


def _near_mean(days: Groups, values: np.ndarray) -> np.ndarray:
    """The mean of each hour and its neighbours. The hour stands in for a missing neighbour."""
    neighbours = _neighbours(days, values, otherwise=values)
    total = sum(neighbours.values(), start=values)
    return total / (len(neighbours) + 1)


def _neighbours(days: Groups, values: np.ndarray, otherwise: np.ndarray) -> dict[int, np.ndarray]:
    """By offset, the value that many hours later, or `otherwise` where the day has none."""
    neighbours = {}
    for offset_h in NEIGHBOUR_HOURS:
        shifted = days.shifted(values, offset_h)
        neighbours[offset_h] = np.where(np.isnan(shifted), otherwise, shifted)
    return neighbours


# When a clear sky gives less than this, output says little about the clouds.
LOW_SUN_KW_PER_KWP = 0.03
# The edges of clouds can lift output above a clear sky's, but not without limit.
MAX_INDEX = 1.5


def clear_sky_index(power: pd.Series, clear_sky: pd.Series) -> pd.Series:
    """Output as a share of the clear sky's, from two series in kW per kWp.

    In the dark and in gaps it is the last known share, and 1 until there is one.
    """
    index = power / clear_sky.where(clear_sky > LOW_SUN_KW_PER_KWP)
    return index.clip(0, MAX_INDEX).ffill().fillna(1)


class WeatherMix:
    """Puts a weighted mean of the weather models' features in place of those of their plain mean.

    X has `hourly_features` and `features.features_of_model`, and y is the hour's energy
    per kWp. The plain mean stands in for a model that is missing or a duplicate.
    """

    def fit(self, X: pd.DataFrame, y: pd.Series) -> Self:
        """Weighs the models by how well their physics explains production."""
        prefix = f"physics{OF_MODEL}"
        models = [name.removeprefix(prefix) for name in X if name.startswith(prefix)]
        self.weights_: dict[str, float] = {}
        if not models:
            return self
        is_given = X[[prefix + model for model in models]].notna()
        has_any = is_given.any(axis="columns").to_numpy()
        physics = np.column_stack([_of_model(X, "physics", model) for model in models])
        fitted, _ = nnls(physics[has_any], np.asarray(y)[has_any])

        # A model that is mostly a duplicate has few days, which must not hold back the others.
        day_counts = is_given.groupby(X["day"]).any().sum().to_numpy()
        trust = day_counts / (day_counts + EQUAL_WEIGHTS_DAYS)
        weights = trust * fitted + (1 - trust) * (fitted.mean() or 1)
        self.weights_ = dict(zip(models, snap(weights / weights.sum()).tolist(), strict=True))
        return self

    def transform(self, X: pd.DataFrame) -> pd.DataFrame:
        """X with the mix, each fitted model's PER_MODEL_FEATURES, and their `disagreement`."""
        plain_names = [name for name in X if OF_MODEL not in name]
        if not self.weights_:
            return X[plain_names]
        features = {name: self._mixed(X, name) for name in plain_names}
        variance = np.zeros(len(X))
        for model, weight in self.weights_.items():
            own = {name: _of_model(X, name, model) for name in PER_MODEL_FEATURES}
            features |= {name + OF_MODEL + model: values for name, values in own.items()}
            variance += weight * (own["near_clearness"] - features["near_clearness"]) ** 2
        features["disagreement"] = np.sqrt(variance)
        return float_frame(features, X.index)

    def _mixed(self, X: pd.DataFrame, name: str) -> np.ndarray:
        """The weighted mean, as a change from the plain one, so shared features stay exact."""
        plain = column_of(X, name)
        changes = [
            weight * (_of_model(X, name, model) - plain) for model, weight in self.weights_.items()
        ]
        return plain + sum(changes)


def _of_model(X: pd.DataFrame, name: str, model: str) -> np.ndarray:
    plain = column_of(X, name)
    own_name = name + OF_MODEL + model
    if own_name not in X:
        return plain
    own = column_of(X, own_name)
    return np.where(np.isnan(own), plain, own)


# These two are part of the default configuration, chosen on the five sites of docs/accuracy.md.
# A day counts half as much as one that is this much newer, so the fit follows a roof that changes.
ROOF_HALF_LIFE_DAYS = 120
# The share of hours that lie below the roof's clear-sky curve.
CLEAR_LEVEL = 0.85

# Models that divide by the ceiling add this first, since it is next to nothing at dawn and dusk.
CEILING_FLOOR_KW_PER_KWP = 0.05
NNLS_MAX_ITERATIONS = 1000

_ROOF_REWEIGHTINGS = 8
# A row is weighted by one over its residual, which counts as at least this share of mean output.
_LEAST_RESIDUAL_SHARE = 0.06


class LearnedRoof:
    """Learns size, orientation and shade as non-negative weights on the `plane_*` columns.

    X is `hourly_features`, and y the hour's energy per kWp.
    """

    def fit(self, X: pd.DataFrame, y: pd.Series) -> Self:
        """Fits the median under the forecast weather, and CLEAR_LEVEL under a clear sky."""
        self.weather_mix_ = WeatherMix().fit(X, y)
        X = self.weather_mix_.transform(X)
        actual = np.asarray(y)
        age_days = (X["day"].max() - X["day"]).to_numpy()
        recency = 0.5 ** (age_days / ROOF_HALF_LIFE_DAYS)
        self.weights_ = {
            "forecast": _quantile_fit(_planes(X, "forecast"), actual, recency, level=0.5),
            "clear": _quantile_fit(_planes(X, "clear"), actual, recency, level=CLEAR_LEVEL),
        }
        return self

    def transform(self, X: pd.DataFrame) -> pd.DataFrame:
        """X with the weather models mixed, and the planes replaced by two columns in kW per kWp.

        `expected` is the output under the forecast weather, and `ceiling` that under a clear sky.
        """
        X = self.weather_mix_.transform(X)
        others = {name: column_of(X, name) for name in X if not name.startswith("plane_")}
        outputs = {"expected": self._output(X, "forecast"), "ceiling": self._output(X, "clear")}
        return float_frame(others | outputs, X.index)

    def _output(self, X: pd.DataFrame, sky: str) -> np.ndarray:
        # A matrix product would do, but its last digit depends on how many rows there are.
        output = np.zeros(len(X))
        for weight, plane in zip(self.weights_[sky], _planes(X, sky).T, strict=True):
            output += weight * plane
        return output


def _planes(X: pd.DataFrame, sky: str) -> np.ndarray:
    return np.array([column_of(X, name) for name in X if name.startswith(f"plane_{sky}")]).T


def _quantile_fit(X: np.ndarray, y: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """The coefficients of a non-negative quantile regression, by reweighted least squares."""
    # The small addend keeps it positive for a roof that produced nothing.
    least_residual = _LEAST_RESIDUAL_SHARE * y.mean() + 1e-9
    row_weights = weights
    for _ in range(_ROOF_REWEIGHTINGS):
        root_weights = np.sqrt(row_weights)
        coefficients, _ = nnls(
            X * root_weights[:, None], y * root_weights, maxiter=NNLS_MAX_ITERATIONS
        )
        residuals = y - X @ coefficients
        pinball_slopes = np.where(residuals > 0, level, 1 - level)
        row_weights = weights * pinball_slopes / np.maximum(np.abs(residuals), least_residual)
    return coefficients


@dataclass(frozen=True)
class QuantileForest:
    """The nodes of all trees end to end. A fitted forest is a tenth of scikit-learn's size."""

    # The first node of each tree.
    roots: np.ndarray
    # By node: a row goes to the right child if its value of `feature` exceeds `threshold`.
    feature: np.ndarray
    threshold: np.ndarray
    # By node: its left and its right child. A leaf leads to itself.
    children: np.ndarray
    # The training rows in node n are `members[starts[n] : starts[n + 1]]`, as ranks in `targets`.
    starts: np.ndarray
    members: np.ndarray
    # The training targets, ascending.
    targets: np.ndarray

    @classmethod
    def of(cls, estimators: list[Any], X: np.ndarray, y: np.ndarray) -> Self:
        """The compact form of scikit-learn's trees, which were fitted on the float32 rows X."""
        trees = [estimator.tree_ for estimator in estimators]
        node_counts = np.array([tree.node_count for tree in trees])
        roots = node_counts.cumsum() - node_counts
        by_target = np.argsort(y, kind="stable")
        ranked_rows = X[by_target]

        leaves_by_tree = []
        children_by_tree = []
        for tree, root in zip(trees, roots, strict=True):
            leaves_by_tree.append(root + tree.apply(ranked_rows))
            children_by_tree.append(root + _children(tree))
        # This lists every training row once for each tree, so a position modulo len(y) is a rank.
        # NumPy sorts the smallest types of integers several times as fast.
        leaves = np.concatenate(leaves_by_tree).astype(np.min_scalar_type(node_counts.sum()))
        members = np.argsort(leaves, kind="stable") % len(y)
        rows_in_node = np.bincount(leaves, minlength=node_counts.sum())

        # scikit-learn gives a leaf a negative feature, where any valid one will do.
        feature = np.concatenate([tree.feature for tree in trees]).clip(0)
        threshold = np.concatenate([tree.threshold for tree in trees])
        return cls(
            roots=roots,
            feature=feature.astype(np.int16),
            threshold=threshold.astype(np.float32),
            children=np.concatenate(children_by_tree).astype(np.int32),
            starts=np.append(0, rows_in_node).cumsum(dtype=np.int32),
            members=members.astype(np.min_scalar_type(len(y))),
            targets=y[by_target],
        )

    def quantiles(self, X: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """By row and level, the quantile of the training targets that share the row's leaves."""
        leaves = self._leaves(X)
        ranks = np.empty((len(X), len(levels)), int)
        for start in range(0, len(X), ROWS_AT_ONCE):
            rows = slice(start, start + ROWS_AT_ONCE)
            ranks[rows] = self._quantile_ranks(leaves[rows], levels)
        return self.targets[ranks]

    def _leaves(self, X: np.ndarray) -> np.ndarray:
        """By row and tree, the leaf that the row ends in."""
        rows = np.arange(len(X))[:, None]
        nodes = np.tile(self.roots, (len(X), 1))
        while True:
            goes_right = X[rows, self.feature[nodes]] > self.threshold[nodes]
            next_nodes = self.children[nodes, goes_right.astype(int)]
            if (next_nodes == nodes).all():
                return nodes
            nodes = next_nodes

    def _quantile_ranks(self, leaves: np.ndarray, levels: np.ndarray) -> list[np.ndarray]:
        """For each row of `leaves`. Each leaf has the same weight, which its rows share evenly."""
        starts = self.starts[leaves].ravel()
        sizes = np.maximum(self.starts[leaves + 1].ravel() - starts, 1)
        # The leaves' slices of `members` are gathered end to end, without a loop over the trees.
        gathered_ends = sizes.cumsum()
        shifts = np.repeat(starts - (gathered_ends - sizes), sizes)
        all_ranks = self.members[shifts + np.arange(len(shifts))]
        all_weights = np.repeat(1 / sizes, sizes)

        row_ends = gathered_ends.reshape(leaves.shape)[:, -1].tolist()
        by_row = []
        for start, end in pairwise([0, *row_ends]):
            ranks = all_ranks[start:end]
            order = ranks.argsort(kind="stable")
            cumulative_weights = all_weights[start:end][order].cumsum()
            positions = cumulative_weights.searchsorted(levels * cumulative_weights[-1])
            by_row.append(ranks[order[positions]])
        return by_row


def _children(tree: Any) -> np.ndarray:
    """By node of a scikit-learn tree, its left and right child, or twice itself for a leaf."""
    children = np.column_stack([tree.children_left, tree.children_right])
    own_numbers = np.arange(len(children))[:, None]
    return np.where(children < 0, own_numbers, children)


# The point forecast is the mean of these quantiles: nearly as robust as the median, and steadier.
CENTRAL_LEVELS = np.linspace(0.25, 0.75, 6)
# The share of the features that each split of a tree may choose from.
SPLIT_FEATURE_SHARE = 0.33


class Member(NamedTuple):
    """One forest. It learns either production or, if it `corrects_roof`, what `expected` misses."""

    corrects_roof: bool
    knows_date: bool
    min_leaf_rows: int


MEMBERS = (
    # This one knows the long run.
    Member(corrects_roof=False, knows_date=False, min_leaf_rows=6),
    # This one follows soiling, shade and the season.
    Member(corrects_roof=True, knows_date=True, min_leaf_rows=10),
)


class _Rows(NamedTuple):
    """A forest sees `inputs`, and a share that it predicts stands for `base + unit * share`."""

    inputs: np.ndarray
    base: np.ndarray
    unit: np.ndarray


class ForestEnsemble:
    """X is `hourly_features`, and y the hour's energy per kWp.

    The forests learn shares of the roof's clear-sky output, which carry over to another season.
    """

    # Trees grow without Python's lock, and nothing here changes a setting of the process.
    suits_threads = True

    def __init__(self, trees: int = 24, members: tuple[Member, ...] = MEMBERS) -> None:
        self.trees = trees
        self.members = members

    def fit(self, X: pd.DataFrame, y: pd.Series) -> Self:
        """Fits the roof, and then a forest for each member."""
        self.roof_ = LearnedRoof().fit(X, y)
        features = self.roof_.transform(X)
        self.medians_ = features.median().dropna()
        self.forests_ = []
        for member in self.members:
            rows = self._rows(features, member)
            shares = (np.asarray(y) - rows.base) / rows.unit
            trees = _extra_trees(self.trees, member.min_leaf_rows, rows.inputs, shares, rows.unit)
            self.forests_.append(QuantileForest.of(trees, rows.inputs, shares))
        return self

    def predict_with_quantiles(
        self, X: pd.DataFrame, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each hour's energy in kWh per kWp, and its quantiles with a column for each level."""
        features = self.roof_.transform(X)
        all_levels = np.concatenate([CENTRAL_LEVELS, levels])
        total = np.zeros((len(X), len(all_levels)))
        for member, forest in zip(self.members, self.forests_, strict=True):
            rows = self._rows(features, member)
            shares = forest.quantiles(rows.inputs, all_levels)
            total += np.maximum(rows.base[:, None] + rows.unit[:, None] * shares, 0)
        central, quantiles = np.hsplit(total / len(self.members), [len(CENTRAL_LEVELS)])
        return central.mean(axis=1), quantiles

    def _rows(self, features: pd.DataFrame, member: Member) -> _Rows:
        expected = column_of(features, "expected")
        unit = column_of(features, "ceiling") + CEILING_FLOOR_KW_PER_KWP
        base = expected if member.corrects_roof else np.zeros(len(features))

        medians = self.medians_ if member.knows_date else self.medians_.drop("day")
        values = features.reindex(columns=medians.index).to_numpy()
        filled = np.where(np.isnan(values), medians, values)
        inputs = np.column_stack([filled, expected / unit]).clip(-MAX_TREE_INPUT, MAX_TREE_INPUT)
        return _Rows(np.ascontiguousarray(inputs, np.float32), base, unit)


def _extra_trees(
    count: int, min_leaf_rows: int, X: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> list[Any]:
    """The trees of scikit-learn's `ExtraTreesRegressor`, which cannot be fitted in two threads.

    For each tree it empties the process's filters for warnings.
    """
    # This import is slow, and a run that only predicts can do without it.
    from sklearn.tree import ExtraTreeRegressor

    seeds = np.random.RandomState(0).randint(np.iinfo(np.int32).max, size=count)
    trees = []
    for seed in seeds:
        tree = ExtraTreeRegressor(
            min_samples_leaf=min_leaf_rows, max_features=SPLIT_FEATURE_SHARE, random_state=seed
        )
        trees.append(tree.fit(X, y, sample_weight=weights, check_input=False))
    return trees


def day_ahead_model(settings: ResearchSettings) -> ForestEnsemble:
    """The unfitted model that the settings call "forest". It has no settings of its own."""
    return ForestEnsemble()
