"""Tells rows made under the present settings from rows made under others."""

import hashlib

from fusion_pipeline.config import Config

# Raise this when a stage gives other numbers for the same inputs, so that its rows are made again.
METHOD_VERSION = 1


def fingerprint(config: Config, site: str) -> str:
    """Changes with anything but the inbox that a site's numbers depend on."""
    sections = (config.sites[site], config.fusion)
    settings = [
        section.model_dump_json(exclude_defaults=True, exclude={"files"}) for section in sections
    ]
    return hashlib.sha256(f"{METHOD_VERSION} {config.start} {settings}".encode()).hexdigest()[:12]
