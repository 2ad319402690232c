"""Quick ways between a frame and its arrays.

A fleet computes a few days for each of many sites. Its frames are tiny, and the usual ways, which
make a Series of each column, would be a third of the time.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

# pandas has no public way to a column's own array. Should this one go, the usual way is taken.
_HAS_SHORTCUT = hasattr(pd.DataFrame, "_get_column_array")


def column_of(frame: pd.DataFrame, name: str) -> np.ndarray:
    """What `frame[name].to_numpy()` gives. It cannot be written to."""
    values = np.asarray(_array(frame, name)).view()
    values.flags.writeable = False
    return values


def floats_of(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A column of numbers or booleans as floats, with NaN where it is empty."""
    values = _array(frame, name)
    if isinstance(values, np.ndarray) and values.dtype != object:
        return values.astype(float)
    return frame[name].to_numpy(float, na_value=np.nan)


def micros_of(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A column of times as microseconds since 1970."""
    return np.array(_array(frame, name), "datetime64[us]").view(np.int64)


def float_frame(columns: Mapping[str, np.ndarray], index: pd.Index) -> pd.DataFrame:
    """A frame of these columns, as floats."""
    table = np.array(list(columns.values()), float).reshape(len(columns), len(index))
    return pd.DataFrame(table.T, index, _names(tuple(columns)).view(), copy=False)


def repeated(frame: pd.DataFrame, count: int) -> pd.DataFrame:
    """The frame so many times, end to end. That lets one call do the work of `count`."""
    rows = frame.take(np.tile(np.arange(len(frame)), count))
    rows.index = pd.RangeIndex(len(rows))
    return rows


def _array(frame: pd.DataFrame, name: str) -> Any:
    if _HAS_SHORTCUT:
        return frame._get_column_array(frame.columns.get_loc(name))
    return frame[name].to_numpy() if frame[name].dtype.kind in "biuf" else frame[name].array


@lru_cache(maxsize=256)
def _names(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)
