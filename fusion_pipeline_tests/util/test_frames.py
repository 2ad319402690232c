import numpy as np
import pandas as pd
import pytest

from fusion_pipeline.util import frames


@pytest.mark.parametrize("has_shortcut", [True, False])
def test_a_column_is_what_pandas_gives_with_or_without_the_shortcut(monkeypatch, has_shortcut):
    assert frames._HAS_SHORTCUT
    monkeypatch.setattr(frames, "_HAS_SHORTCUT", has_shortcut)
    rows = pd.DataFrame(
        {
            "kwh": [1.5, np.nan],
            "count": pd.array([3, None], "Int32"),
            "is_usable": pd.array([None, True], "boolean"),
            "reason": ["snow", ""],
            "at": pd.to_datetime(["1970-01-01 01:00:01+01:00", "1970-01-01 01:00:02+01:00"]),
        }
    )[::-1]
    assert frames.column_of(rows, "reason").tolist() == ["", "snow"]
    assert frames.micros_of(rows, "at").tolist() == [2_000_000, 1_000_000]
    as_floats = [frames.floats_of(rows, name) for name in ("kwh", "count", "is_usable")]
    np.testing.assert_equal(as_floats, [[np.nan, 1.5], [np.nan, 3], [1, np.nan]])

    with pytest.raises(ValueError, match="read-only"):
        frames.column_of(rows, "kwh")[0] = 0
    frames.floats_of(rows, "kwh")[1] = 0
    assert rows["kwh"][0] == 1.5
