from itertools import permutations

import pytest

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.pipeline.engine.planning import Graph
from fusion_pipeline.pipeline.engine.stage import SAME_DAY, LookBack, Stage, combined, days_before
from fusion_pipeline.pipeline.stages import solar_days
from fusion_pipeline.store.schema import DAILY_SCALE, FORECASTS, SOLAR_DAYS, SOLAR_HOURS

READS = {SOLAR_DAYS: days_before(5), SOLAR_HOURS: SAME_DAY}


@pytest.mark.parametrize("order", list(permutations(READS)))
def test_a_stage_rests_on_all_days_that_it_reads_of_any_of_another_s_tables(order):
    reads = {table: READS[table] for table in order}
    reader = Stage((FORECASTS,), "", "", lambda settings: reads, compute=None)
    graph = Graph([solar_days.STAGE, reader])
    assert graph.upstream(reader, FusionSettings()) == {solar_days.STAGE: LookBack(-5, 0)}


def test_two_views_of_one_table_are_refused():
    scale, window = DAILY_SCALE.only("scale"), DAILY_SCALE.only("window_days")
    with pytest.raises(ValueError, match="daily_scale is read twice"):
        SAME_DAY.of(scale, window)
    with pytest.raises(ValueError, match="daily_scale is read twice"):
        combined(SAME_DAY.of(scale), days_before(1).of(scale))
