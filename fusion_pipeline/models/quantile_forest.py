"""A quantile regression forest (Meinshausen 2006), kept as a few small arrays."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class QuantileForest:
    """The nodes of all trees end to end. A fitted forest is a tenth of scikit-learn's size.

    The training rows in node n are `members[starts[n] : starts[n + 1]]`, as ranks in `targets`.
    """

    roots: np.ndarray
    feature: np.ndarray
    threshold: np.ndarray
    children: np.ndarray
    starts: np.ndarray
    members: np.ndarray
    targets: np.ndarray

    @classmethod
    def of(cls, forest: Any, X: np.ndarray, y: np.ndarray) -> Self:
        """From a scikit-learn forest, and the float32 rows that it was fitted on."""
        trees = [estimator.tree_ for estimator in forest.estimators_]
        edges = np.cumsum([0, *(tree.node_count for tree in trees)])
        order = np.argsort(y, kind="stable")
        leaves, children = [], []
        for tree, root in zip(trees, edges, strict=False):
            leaves.append(root + tree.apply(X[order]))
            pairs = np.column_stack([tree.children_left, tree.children_right])
            # A leaf leads to itself.
            children.append(root + np.where(pairs < 0, np.arange(len(pairs))[:, None], pairs))
        leaf = np.concatenate(leaves)
        return cls(
            edges[:-1],
            np.concatenate([tree.feature for tree in trees]).clip(0).astype(np.int16),
            np.concatenate([tree.threshold for tree in trees]).astype(np.float32),
            np.concatenate(children).astype(np.int32),
            np.cumsum([0, *np.bincount(leaf, minlength=edges[-1])], dtype=np.int32),
            (np.argsort(leaf, kind="stable") % len(y)).astype(np.min_scalar_type(len(y))),
            y[order],
        )

    def quantiles(self, X: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """For each row, quantiles of the training targets that share its leaves."""
        nodes, rows = np.tile(self.roots, (len(X), 1)), np.arange(len(X))[:, None]
        while True:
            goes_right = X[rows, self.feature[nodes]] > self.threshold[nodes]
            above, nodes = nodes, self.children[nodes, goes_right.astype(int)]
            if (nodes == above).all():
                break
        quantiles = np.empty((len(X), len(levels)))
        for row, leaves in enumerate(nodes):
            sizes = np.maximum(self.starts[leaves + 1] - self.starts[leaves], 1)
            offsets = np.repeat(self.starts[leaves] - sizes.cumsum() + sizes, sizes)
            ranks = self.members[offsets + np.arange(len(offsets))]
            order = np.argsort(ranks, kind="stable")
            shares = np.repeat(1 / sizes, sizes)[order].cumsum()
            quantiles[row] = self.targets[
                ranks[order][np.searchsorted(shares, levels * shares[-1])]
            ]
        return quantiles
