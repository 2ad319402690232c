"""Rows from a logger whose clock was reset, or jumped ahead."""

import numpy as np
import pandas as pd

from fusion_pipeline.days import DAY

# Clocks start afresh in 1970, 1980 or 2000. They are set again long before this.
END_OF_RESET_YEARS = pd.Timestamp("2001-02-01")
# Stray rows are at least this far from all others. It is set by judgement.
MIN_DISTANCE = 365 * DAY


def stray_rows(clock: pd.Series) -> pd.Series:
    """Whether each row lies in a reset clock's years or in the future, and far from the rest."""
    if clock.max() - clock.min() <= MIN_DISTANCE:
        return pd.Series(False, clock.index)
    ascending = clock.sort_values()
    spell = (ascending.diff() > MIN_DISTANCE).cumsum()
    by_spell = ascending.groupby(spell)
    next_year = pd.Timestamp(np.datetime64("now")) + MIN_DISTANCE
    is_unlikely = (by_spell.max() < END_OF_RESET_YEARS) | (by_spell.min() > next_year)
    if is_unlikely.all():
        is_unlikely[by_spell.size().idxmax()] = False
    return spell.map(is_unlikely).reindex(clock.index)
