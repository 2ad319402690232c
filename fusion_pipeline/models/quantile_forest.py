"""A quantile regression forest (Meinshausen 2006), kept as a few small arrays."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np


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
    def of(cls, forest: Any, X: np.ndarray, y: np.ndarray) -> Self:
        """The compact form of a scikit-learn forest, which was fitted on the float32 rows X."""
        trees = [estimator.tree_ for estimator in forest.estimators_]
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
        leaves = np.concatenate(leaves_by_tree)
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
            starts=np.cumsum([0, *rows_in_node], dtype=np.int32),
            members=members.astype(np.min_scalar_type(len(y))),
            targets=y[by_target],
        )

    def quantiles(self, X: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """By row and level, the quantile of the training targets that share the row's leaves."""
        quantiles = np.empty((len(X), len(levels)))
        for row, leaves in enumerate(self._leaves(X)):
            quantiles[row] = self._quantiles_in(leaves, levels)
        return quantiles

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

    def _quantiles_in(self, leaves: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Each leaf has the same weight, and shares it evenly among its training rows."""
        starts = self.starts[leaves]
        sizes = np.maximum(self.starts[leaves + 1] - starts, 1)
        # The leaves' slices of `members` are gathered end to end, without a loop over the trees.
        gathered_starts = sizes.cumsum() - sizes
        shifts = np.repeat(starts - gathered_starts, sizes)
        ranks = self.members[shifts + np.arange(len(shifts))]
        weights = np.repeat(1 / sizes, sizes)

        order = np.argsort(ranks, kind="stable")
        cumulative_weights = weights[order].cumsum()
        positions = np.searchsorted(cumulative_weights, levels * cumulative_weights[-1])
        return self.targets[ranks[order][positions]]


def _children(tree: Any) -> np.ndarray:
    """By node of a scikit-learn tree, its left and right child, or twice itself for a leaf."""
    children = np.column_stack([tree.children_left, tree.children_right])
    own_numbers = np.arange(len(children))[:, None]
    return np.where(children < 0, own_numbers, children)
