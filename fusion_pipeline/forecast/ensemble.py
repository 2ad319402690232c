"""The default AI forecaster: two quantile regression forests (Meinshausen 2006) on the roof model.

Its settings are part of the default configuration, chosen on the five sites of docs/accuracy.md.
It and its parts do without scikit-learn's base classes, whose import would be a tenth of each run.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from fusion_pipeline.config import ResearchSettings
from fusion_pipeline.forecast.features import MAX_TREE_INPUT
from fusion_pipeline.forecast.roof_model import CEILING_FLOOR_KW_PER_KWP, LearnedRoof
from fusion_pipeline.util.frames import column_of

# A row's leaves may hold every training row once for each tree, so this bounds the memory.
ROWS_AT_ONCE = 16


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
    """X is `features.hourly_features`, and y the hour's energy per kWp.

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
