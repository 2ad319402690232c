"""The features that tell the most about a layer's target (section 2.3)."""

import numpy as np
from scipy.special import entr

# A feature and a target get as many bins as leave about ROWS_PER_CELL in each pair of bins.
MIN_BINS = 2
MAX_BINS = 12
ROWS_PER_CELL = 10
# Scores that agree to so many decimals are a tie, which the earlier column wins.
_TIE_DECIMALS = 12


def mutual_information(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """For each column of X, its mean mutual information with the columns of Y, in nats.

    It is counted in bins of equal frequency. A nearest-neighbour estimate would take longer than
    all the rest of the training.
    """
    features = X.shape[1]
    bins = int(np.clip(np.sqrt(len(X) / ROWS_PER_CELL), MIN_BINS, MAX_BINS))
    # Cells are numbered by feature, its bin and the target's bin, so one count serves all features.
    first_cells = (bins * np.arange(features) + _binned(X, bins)) * bins
    total = np.zeros(features)
    for target_bins in _binned(Y, bins).T:
        cells = first_cells + target_bins[:, None]
        counts = np.bincount(cells.ravel(), minlength=features * bins**2)
        joint = counts.reshape(features, bins, bins) / len(X)
        target_entropy = entr(joint.sum(axis=1)).sum(axis=1)
        feature_entropy = entr(joint.sum(axis=2)).sum(axis=1)
        joint_entropy = entr(joint).sum(axis=(1, 2))
        total += target_entropy + feature_entropy
        total -= joint_entropy
    return total / Y.shape[1]


def top_features(X: np.ndarray, Y: np.ndarray, count: int) -> np.ndarray:
    """The positions of the `count` most informative columns, the best first."""
    scores = mutual_information(X, Y).round(_TIE_DECIMALS)
    return np.argsort(-scores, kind="stable")[:count]


def _binned(values: np.ndarray, bins: int) -> np.ndarray:
    """The bin of each value within its column, counted from 0."""
    edges = np.quantile(values, np.arange(1, bins) / bins, axis=0)
    return (values > edges[:, None]).sum(axis=0)
