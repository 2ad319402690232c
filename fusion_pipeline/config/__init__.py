"""The settings: fusion.toml and its table of sites go in, and a checked, frozen `Home` comes out.

`home.py` has the file's top level, `site.py` a site, `horizon.py` its horizon, `method.py` the
method's parameters and `services.py` the web services. Fingerprints hash the models' fields in
their order, so keep it.
"""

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
