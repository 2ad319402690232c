"""A request, as the tags of a run."""

import dagster as dg

from fusion_pipeline.engine.planning import Request

# With it, a run computes only those of its days that are missing or out of date, site by site.
CATCH_UP_TAG = "fusion/catch_up"


def run_tags(request: Request) -> dict[str, str]:
    """The tags that make one run cover all partitions of the request."""
    tags = {
        "dagster/asset_partition_range_start": str(request.days.first),
        "dagster/asset_partition_range_end": str(request.days.last),
    }
    if not request.is_forced:
        tags[CATCH_UP_TAG] = "true"
    return tags


def is_forced(run: dg.DagsterRun) -> bool:
    """Whether the run recomputes all of its days, as any that is launched from the UI does."""
    return CATCH_UP_TAG not in run.tags
