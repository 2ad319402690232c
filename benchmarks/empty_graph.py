"""Backfills a home's assets and partitions with bodies that do nothing, on the same instance."""

import sys
from pathlib import Path

import dagster as dg

from fusion_pipeline.assets.bookkeeping import fewer_disk_syncs
from fusion_pipeline.assets.factory import build_definitions
from fusion_pipeline.assets.launch import QUIET_CONSOLE, instance_folder
from fusion_pipeline.assets.tags import run_tags
from fusion_pipeline.config import Home
from fusion_pipeline.days import Days
from fusion_pipeline.engine.planning import Request


def emptied(spec: dg.AssetSpec) -> dg.AssetsDefinition:
    policy = dg.BackfillPolicy.single_run() if spec.partitions_def else None

    @dg.asset(
        key=spec.key, deps=spec.deps, partitions_def=spec.partitions_def, backfill_policy=policy
    )
    def nothing() -> None:
        pass

    return nothing


home = Home.load(Path(sys.argv[1]))
assets = list(map(emptied, build_definitions(home).resolve_all_asset_specs()))
tags = run_tags(Request(Days(home.config.start, home.config.last_day()), is_forced=True))
with fewer_disk_syncs(), dg.DagsterInstance.from_config(str(instance_folder(home))) as instance:
    dg.materialize(assets, QUIET_CONSOLE, instance, tags=tags)
