import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from fusion_pipeline.util.arrays import conformal_quantile, quantile


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=20), st.floats(0, 1))
def test_quantile_is_numpys(values, share):
    padded = np.array([np.nan, *values, np.nan])
    assert quantile(padded, share) == approx(np.quantile(values, share), abs=1e-6)


def test_the_finite_sample_correction():
    assert conformal_quantile(np.arange(1.0, 20), 0.9) == approx(18)
