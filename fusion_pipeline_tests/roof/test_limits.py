import numpy as np
from pytest import approx

from fusion_pipeline.roof.limits import shared_out
from fusion_pipeline.util.arrays import Groups

SHAPE = np.array([0.0, 1, 2, 5, 2])


def shares(total, limit):
    return shared_out(np.array([total]), SHAPE, limit, Groups(np.zeros(5)))


def test_what_a_full_hour_cannot_take_goes_to_the_others():
    assert shares(10, limit=9) == approx(SHAPE)
    assert shares(10, limit=4) == approx([0, 1.2, 2.4, 4, 2.4])
    assert shares(10, limit=2.7) == approx([0, 1.9, 2.7, 2.7, 2.7])


def test_the_total_comes_first_when_all_hours_are_full():
    assert shares(10, limit=2) == approx([0, 2.5, 2.5, 2.5, 2.5])
