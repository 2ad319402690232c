import numpy as np
import pandas as pd

from fusion_pipeline.quality import problems


def assessed(noon_offset_h, clearness=0.8, reason=None):
    return pd.DataFrame({"noon_offset_h": noon_offset_h, "clearness": clearness, "reason": reason})


def test_a_clock_that_is_off_for_a_season_is_suspected_and_one_off_for_days_is_not():
    assert "1.0 h earlier" in problems.shifted(assessed(np.repeat([0, -1, 0], [100, 60, 100])))
    assert problems.shifted(assessed(np.repeat([0, -1, 0], [100, 4, 100]))) is None


def test_dull_days_do_not_count_against_the_clock():
    is_dull = np.arange(14) % 2 == 0
    days = assessed(np.where(is_dull, 3, 0), clearness=np.where(is_dull, 0.2, 0.9))
    assert problems.shifted(days) is None


def test_stuck_days_do_not_count_against_the_clock():
    assert problems.shifted(assessed(np.full(14, 3), reason="stuck_value")) is None


def test_a_few_days_far_too_high_are_a_wrong_unit_and_a_few_far_too_low_are_not():
    def with_four_days_at(clearness):
        return pd.DataFrame({"clearness": np.repeat([0.8, clearness], [10, 4])})

    assert "too high" in problems.misscaled(with_four_days_at(800))
    assert problems.misscaled(with_four_days_at(0.0008)) is None
