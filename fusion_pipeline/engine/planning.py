"""Which days of which stages are missing or out of date."""

from datetime import date
from typing import NamedTuple

from fusion_pipeline.config import Config
from fusion_pipeline.days import Days
from fusion_pipeline.engine.fingerprint import fingerprints_by_site
from fusion_pipeline.engine.graph import Graph
from fusion_pipeline.engine.stage import Stage
from fusion_pipeline.store.freshness import first_outdated_days
from fusion_pipeline.store.session import Session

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
        first = min(first, *_outdated_from(graph, session, config, stage).values())
    return Days(first, last)


def plan(graph: Graph, session: Session, config: Config, target: Stage, request: Request) -> Plan:
    """What to compute so that `target` has the requested days, and all that they rest on."""
    needed_through = {target: dict.fromkeys(config.sites, request.days.last)}
    backwards: Plan = {}
    for stage in reversed(graph.stages):
        lasts = needed_through.get(stage)
        if not lasts:
            continue
        firsts = _outdated_from(graph, session, config, stage)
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


def _outdated_from(graph: Graph, session: Session, config: Config, stage: Stage) -> dict[str, date]:
    fingerprints = fingerprints_by_site(config, graph.unused_keys(stage))
    return first_outdated_days(session, stage.table, config.start, fingerprints)
