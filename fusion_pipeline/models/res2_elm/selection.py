"""The features that tell the most about a layer's target (section 2.3)."""

import numpy as np
from scipy.special import entr

MAX_BINS = 12
ROWS_PER_CELL = 10


def mutual_information(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """In nats, for each column of X: the mean over the columns of Y.

    It is counted in bins of equal frequency. A nearest-neighbour estimate would take longer than
    all the rest of the training.
    """
    bins = int(np.clip(np.sqrt(len(X) / ROWS_PER_CELL), 2, MAX_BINS))
    cells = (_binned(X, bins) + bins * np.arange(X.shape[1])) * bins
    total = np.zeros(X.shape[1])
    for target in _binned(Y, bins).T:
        counts = np.bincount((cells + target[:, None]).ravel(), minlength=X.shape[1] * bins**2)
        joint = counts.reshape(-1, bins, bins) / len(X)
        total += entr(joint.sum(axis=1)).sum(axis=1) + entr(joint.sum(axis=2)).sum(axis=1)
        total -= entr(joint).sum(axis=(1, 2))
    return total / Y.shape[1]


def top_features(X: np.ndarray, Y: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` most informative columns, the best first."""
    return np.argsort(-mutual_information(X, Y).round(12), kind="stable")[:count]


def _binned(values: np.ndarray, bins: int) -> np.ndarray:
    edges = np.quantile(values, np.arange(1, bins) / bins, axis=0)
    return (values > edges[:, None]).sum(axis=0)
