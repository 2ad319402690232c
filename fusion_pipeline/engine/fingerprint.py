"""Tells rows made under the present settings from rows made under others."""

import hashlib
from datetime import date
from functools import lru_cache

from fusion_pipeline.config import Config, FusionSettings, Site
from fusion_pipeline.store.freshness import Fingerprints

# Raise this when a stage gives other numbers for the same inputs, so that its rows are made again.
METHOD_VERSION = 5
# Enough to hash each site of a very large fleet only once for each stage.
_CACHED_DIGESTS = 2**20
# These keys act only through the rows that are read or fetched.
_KEYS_OF_SOURCES = {"files", "home_assistant_url", "home_assistant_statistics"}


def fingerprints(
    config: Config, name: str, unused_keys: frozenset[str] = frozenset(), today: date | None = None
) -> Fingerprints:
    """What this site's up-to-date rows carry. They cover all that its numbers rest on but data.

    A stage's rows leave out its `unused_keys`. The last stage's and the live ones leave out none.
    """
    site = config.sites[name]
    digest = _digest(METHOD_VERSION, config.start, site, config.fusion, unused_keys)
    return Fingerprints(lasting=digest, until_midnight=f"{digest} {today or site.today()}")


def fingerprints_by_site(
    config: Config, unused_keys: frozenset[str] = frozenset()
) -> dict[str, Fingerprints]:
    """The same for all sites, by name."""
    return {name: fingerprints(config, name, unused_keys) for name in config.sites}


@lru_cache(maxsize=_CACHED_DIGESTS)
def _digest(
    method_version: int,
    start: date,
    site: Site,
    settings: FusionSettings,
    unused_keys: frozenset[str],
) -> str:
    research = settings.research.of_model(settings.model_of(site))
    # Defaults are left out, so that a new key outdates nothing.
    sections = [
        site.model_dump_json(exclude_defaults=True, exclude={*_KEYS_OF_SOURCES, *unused_keys}),
        settings.model_dump_json(exclude_defaults=True, exclude={"research", *unused_keys}),
        research.model_dump_json(exclude_defaults=True, exclude={*unused_keys}),
    ]
    text = f"{method_version} {start} {sections}"
    return hashlib.sha256(text.encode()).hexdigest()[:12]
