"""What depends on what, among a list of stages."""

from collections.abc import Sequence

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.engine.stage import LookBack, Stage
from fusion_pipeline.store.schema import MODEL_FITS, Table


class Graph:
    """Each of `stages` comes after those that it reads."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self.stages = tuple(stages)
        self._writers = {table: stage for stage in stages for table in stage.tables}

    def upstream(self, stage: Stage, settings: FusionSettings) -> dict[Stage, LookBack]:
        """The stages whose rows `stage` reads, perhaps itself, and the days read of each."""
        upstream: dict[Stage, LookBack] = {}
        for table, look_back in stage.reads(settings).items():
            writer = self._writers.get(table)
            if writer is None:
                continue
            so_far = upstream.get(writer, look_back)
            upstream[writer] = LookBack(
                first=min(look_back.first, so_far.first),
                last=max(look_back.last, so_far.last),
            )
        return upstream

    def unused_keys(self, stage: Stage) -> frozenset[str]:
        """The keys of the settings that only stages after `stage` use."""
        later = self.stages[self.stages.index(stage) + 1 :]
        return frozenset(key for of_later in later for key in of_later.first_to_use)

    def tables_resting_on(self, table: Table, settings: FusionSettings) -> list[Table]:
        """The tables with a fingerprint that depend on `table`, directly or through others."""
        resting = []
        affected = {table}
        for stage in self.stages:
            if affected.isdisjoint(stage.reads(settings)):
                continue
            affected.update(stage.tables)
            resting.append(stage.table)
            if stage.fitting:
                resting.append(MODEL_FITS)
        return resting
