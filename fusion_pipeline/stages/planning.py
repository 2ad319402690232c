"""Which days of which stages are missing or out of date."""

from collections.abc import Iterable
from datetime import date

from fusion_pipeline.config import Config, Home
from fusion_pipeline.days import Days
from fusion_pipeline.errors import FusionError
from fusion_pipeline.stages.fingerprint import fingerprints
from fusion_pipeline.stages.graph import STAGES, sources_of, upstream_stages
from fusion_pipeline.stages.listing import files_in
from fusion_pipeline.stages.stage import Stage
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import sites_with_files
from fusion_pipeline.store.session import Session


def pending_days(config: Config, database: Database, last: date) -> Days:
    """From the first day that any stage lacks for any site through `last`; at least that day."""
    prints = {site: fingerprints(config, site) for site in config.sites}
    with database.reading() as session:
        firsts = [
            min(session.first_outdated_days(x.table, config.start, prints).values()) for x in STAGES
        ]
    return Days(min(*firsts, last), last)


def plan(
    session: Session, home: Home, target: Stage, days: Days, is_forced: bool
) -> dict[Stage, dict[str, Days]]:
    """In order, each stage's sites and days, for `target` to have all of its look-back.

    With `is_forced`, `days` are computed even where they are up to date.
    """
    config, steps = home.config, {}
    prints = {site: fingerprints(config, site) for site in config.sites}
    needed_through = {target: dict.fromkeys(config.sites, days.last)}
    for stage in reversed(STAGES):
        if not (lasts := needed_through.get(stage)):
            continue
        firsts = session.first_outdated_days(stage.table, config.start, prints)
        latest = days.first if stage is target and is_forced else date.max
        spans = {site: Days(min(firsts[site], latest), last) for site, last in lasts.items()}
        steps[stage] = {site: span for site, span in spans.items() if len(span)}
        for upstream, window in upstream_stages(stage, config.fusion).items():
            needed = needed_through.setdefault(upstream, {})
            for site, span in steps[stage].items():
                needed[site] = max(span.shifted(*window).last, needed.get(site, date.min))
        _refuse_unread_inbox(session, home, target, stage, steps[stage])
    return dict(reversed(steps.items()))


def _refuse_unread_inbox(
    session: Session, home: Home, target: Stage, stage: Stage, sites: Iterable[str]
) -> None:
    for source in sources_of(stage, home.config.fusion):
        known = sites_with_files(session, source.folder)
        for site in sites:
            if site not in known and files_in(home.inbox(site, source.folder)):
                raise FusionError(
                    f"{target.name} rests on inbox/{site}/{source.folder}, which has not been "
                    f"read yet. Materialize {source.table.name} first, or run `fusion run`."
                )
