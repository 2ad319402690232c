import numpy as np
import pandas as pd

from fusion_pipeline.quality import problems
from fusion_pipeline_tests.homes import day, make_site


def assessed(noon_offset_h, clearness=0.8, reason=None):
    days = pd.DataFrame({"noon_offset_h": noon_offset_h, "clearness": clearness, "reason": reason})
    return days.assign(date=pd.date_range(day(0), periods=len(days)))


def shifted(days):
    return problems.shifted(days, make_site())


def test_a_clock_that_is_off_for_a_season_is_suspected_and_one_off_for_days_is_not():
    problem = shifted(assessed(np.repeat([0, -1, 0], [100, 60, 100])))
    assert ("1.0 h earlier" in problem.message, problem.since) == (True, day(100))
    assert shifted(assessed(np.repeat([0, -1, 0], [100, 4, 100]))) is None


def test_dull_days_do_not_count_against_the_clock():
    is_dull = np.arange(14) % 2 == 0
    days = assessed(np.where(is_dull, 3, 0), clearness=np.where(is_dull, 0.2, 0.9))
    assert shifted(days) is None


def test_stuck_days_do_not_count_against_the_clock():
    assert shifted(assessed(np.full(14, 3), reason="stuck_value")) is None
