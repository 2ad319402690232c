"""A home and its fusion.toml."""

from fusion_pipeline.config.home import Config, Home
from fusion_pipeline.config.method import FusionSettings, ResearchSettings
from fusion_pipeline.config.section import validate
from fusion_pipeline.config.site import Array, FileHints, Site

__all__ = [
    "Array",
    "Config",
    "FileHints",
    "FusionSettings",
    "Home",
    "ResearchSettings",
    "Site",
    "validate",
]
