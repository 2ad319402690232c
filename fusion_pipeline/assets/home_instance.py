"""Each home's dagster.yaml names this module and this class, so both names must stay."""

from fusion_pipeline.dagster_adapter.instance import HomeInstance

__all__ = ["HomeInstance"]
