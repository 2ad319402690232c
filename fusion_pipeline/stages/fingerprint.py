"""Tells rows made under the present settings from rows made under others."""

import hashlib

from fusion_pipeline.config import Config

# Raise this when a stage gives other numbers for the same inputs, so that its rows are made again.
METHOD_VERSION = 1


def fingerprints(config: Config, site: str) -> tuple[str, str]:
    """Change with anything but the inputs that a site's numbers depend on.

    The second is for the days after tomorrow, whose lead shortens with each day.
    """
    sections = (config.sites[site], config.fusion)
    settings = [x.model_dump_json(exclude_defaults=True, exclude={"files"}) for x in sections]
    digest = hashlib.sha256(f"{METHOD_VERSION} {config.start} {settings}".encode()).hexdigest()[:12]
    return digest, f"{digest} {config.sites[site].today()}"
