from itertools import permutations

import pytest

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.pipeline.engine.planning import Graph
from fusion_pipeline.pipeline.engine.stage import SAME_DAY, LookBack, Stage, days_before
from fusion_pipeline.pipeline.stages import solar_days
from fusion_pipeline.store.schema import FORECASTS, SOLAR_DAYS, SOLAR_HOURS

READS = {SOLAR_DAYS: days_before(5), SOLAR_HOURS: SAME_DAY}


@pytest.mark.parametrize("order", list(permutations(READS)))
def test_a_stage_rests_on_all_days_that_it_reads_of_any_of_another_s_tables(order):
    reads = {table: READS[table] for table in order}
    reader = Stage((FORECASTS,), "", "", lambda settings: reads, compute=None)
    graph = Graph([solar_days.STAGE, reader])
    assert graph.upstream(reader, FusionSettings()) == {solar_days.STAGE: LookBack(-5, 0)}
