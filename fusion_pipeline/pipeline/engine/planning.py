"""Which days of which stages are missing or out of date.

Each daily row carries a fingerprint: a hash of the settings that it was made under. It is up to
date while that matches. A plan works backwards through the graph of stages to all other rows.
"""

import hashlib
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from fusion_pipeline.config import Config, FusionSettings, Site
from fusion_pipeline.config.services import site_keys_of
from fusion_pipeline.pipeline.engine.stage import LookBack, Stage
from fusion_pipeline.store.freshness import Fingerprints, first_outdated_days
from fusion_pipeline.store.schema import MODEL_FITS, Table
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import Days

# Raise this when a stage gives other numbers for the same inputs, so that its rows are made again.
METHOD_VERSION = 9
# Enough to hash each site of a very large fleet only once for each stage.
_CACHED_DIGESTS = 2**20
# These keys act only through the rows that are read or fetched.
_KEYS_OF_SOURCES = {"files", *site_keys_of("production")}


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
            if stage.caches_models:
                resting.append(MODEL_FITS)
        return resting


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


# For each stage, in the order of the graph: the days to compute, by site.
Plan = dict[Stage, dict[str, Days]]


class Request(NamedTuple):
    """What a run is asked for. If it `is_forced`, `days` are computed even where up to date."""

    days: Days
    is_forced: bool


def pending_days(graph: Graph, session: Session, config: Config, last: date) -> Days:
    """From the first day that any stage lacks for any site through `last`; at least that day."""
    first = last
    for stage in graph.stages:
        first = min(first, *outdated_from(graph, session, config, stage).values())
    return Days(first, last)


def plan(graph: Graph, session: Session, config: Config, target: Stage, request: Request) -> Plan:
    """What to compute so that `target` has the requested days, and all that they rest on.

    Args:
        graph: The stages, of which `target` is one.
        session: Tells which rows are up to date.
        config: The sites, and the settings behind their fingerprints.
        target: The stage that is asked for.
        request: Its days.

    Returns:
        For each stage that has to be looked at, in the graph's order: the days to compute by site.
    """
    needed_through = {target: dict.fromkeys(config.sites, request.days.last)}
    backwards: Plan = {}
    for stage in reversed(graph.stages):
        lasts = needed_through.get(stage)
        if not lasts:
            continue
        firsts = outdated_from(graph, session, config, stage)
        if stage is target and request.is_forced:
            firsts = {site: min(first, request.days.first) for site, first in firsts.items()}
        backwards[stage] = {
            site: Days(firsts[site], last) for site, last in lasts.items() if firsts[site] <= last
        }

        for upstream, look_back in graph.upstream(stage, config.fusion).items():
            needed = needed_through.setdefault(upstream, {})
            for site, days in backwards[stage].items():
                needed[site] = max(look_back.around(days).last, needed.get(site, date.min))
    return dict(reversed(backwards.items()))


def outdated_from(graph: Graph, session: Session, config: Config, stage: Stage) -> dict[str, date]:
    """By site, the stage's first day that is missing or out of date."""
    fingerprints = fingerprints_by_site(config, graph.unused_keys(stage))
    return first_outdated_days(session, stage.table, config.start, fingerprints)
