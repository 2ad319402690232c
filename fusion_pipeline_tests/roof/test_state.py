import pytest

from fusion_pipeline.roof.obstruction import Obstruction
from fusion_pipeline.roof.performance import Performance
from fusion_pipeline.roof.state import RoofState


@pytest.mark.parametrize(("index", "flagged_days"), [(0.5, 30), (1, 7)], ids=["fault", "repair"])
def test_a_change_is_flagged_for_a_month_and_a_return_for_a_week(index, flagged_days):
    state = RoofState(Performance(level=index, since=100, former_level=1))
    assert state.flags(100 + flagged_days, has_snow=False) == "roof_changed"
    assert state.flags(101 + flagged_days, has_snow=False) == ""


@pytest.mark.parametrize(
    ("chance", "in_snow", "otherwise"),
    [(0.05, "", ""), (0.4, "snow", ""), (0.6, "snow", "not_producing")],
)
def test_an_obstruction_is_an_outage_only_without_snow(chance, in_snow, otherwise):
    state = RoofState(obstruction=Obstruction(chance))
    assert state.flags(100, has_snow=True) == in_snow
    assert state.flags(100, has_snow=False) == otherwise
