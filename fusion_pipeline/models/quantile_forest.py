"""A quantile regression forest (Meinshausen 2006), kept as a few small arrays."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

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
