"""Tells rows made under the present settings from rows made under others."""

import hashlib
from datetime import date
from functools import lru_cache

from fusion_pipeline.config import Config, FusionSettings, Site

# Raise this when a stage gives other numbers for the same inputs, so that its rows are made again.
METHOD_VERSION = 2


def fingerprints(config: Config, site: str) -> tuple[str, str]:
    """Change with anything but the inputs that a site's numbers depend on.

    The second is for the days after tomorrow, whose lead shortens with each day.
    """
    digest = _digest(config.start, config.sites[site], config.fusion)
    return digest, f"{digest} {config.sites[site].today()}"


@lru_cache(maxsize=2**17)
def _digest(start: date, *sections: Site | FusionSettings) -> str:
    settings = [x.model_dump_json(exclude_defaults=True, exclude={"files"}) for x in sections]
    return hashlib.sha256(f"{METHOD_VERSION} {start} {settings}".encode()).hexdigest()[:12]
