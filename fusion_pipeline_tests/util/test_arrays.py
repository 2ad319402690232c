import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from fusion_pipeline.util.arrays import conformal_quantile, quantile, windows_before


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=20), st.floats(0, 1))
def test_quantile_is_numpys(values, share):
    padded = np.array([np.nan, *values, np.nan])
    assert quantile(padded, share) == approx(np.quantile(values, share), abs=1e-6)


def test_the_finite_sample_correction():
    assert conformal_quantile(np.arange(1.0, 20), 0.9) == approx(18)


def test_a_window_ends_before_its_key_and_includes_the_edge_of_its_reach():
    keys = np.array([1, 2, 4, 5])
    windows = windows_before(keys, 10.0 * keys, wanted=np.array([5, 6]), size=3, reach=3)
    np.testing.assert_equal(windows, [[np.nan, 20, 40], [np.nan, 40, 50]])
