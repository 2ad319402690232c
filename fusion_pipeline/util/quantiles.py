"""The probabilities at which a forecast's uncertainty is stated."""

import numpy as np

# The quantiles that have a column of their own, by day and by hour.
NAMED_LEVELS = {"p10_kwh": 0.1, "p50_kwh": 0.5, "p90_kwh": 0.9}
# Those in a day's `quantiles_kwh`, from which the CRPS is taken: 5, 10, ..., 95 %.
STORED_LEVELS = np.arange(1, 20) / 20


def band_levels(confidence: float) -> np.ndarray:
    """The levels of a band's lower and upper end: 0.95 gives 0.025 and 0.975."""
    return 0.5 + np.array([-confidence, confidence]) / 2


def named_quantiles(stored_quantiles: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of NAMED_LEVELS, from an array with a column for each of STORED_LEVELS."""
    by_level = dict(zip(STORED_LEVELS, stored_quantiles.T, strict=True))
    return {name: by_level[level] for name, level in NAMED_LEVELS.items()}
