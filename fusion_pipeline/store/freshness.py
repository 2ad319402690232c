"""Which daily rows are up to date: those that carry their site's present fingerprint."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session
from fusion_pipeline.util.days import Days


class Fingerprints(NamedTuple):
    """The row of a day that is over carries `lasting`. Any other carries `until_midnight`.

    That one changes each day, since one more day can then be learned from and leads are shorter.
    """

    lasting: str
    until_midnight: str


def first_outdated_days(
    session: Session, table: Table, start: date, fingerprints: Mapping[str, Fingerprints]
) -> dict[str, date]:
    """By site: the first day that has no row, or one made from other inputs or settings."""
    groups = session.execute(
        f"SELECT site, fingerprint, count(*), max(date) FROM {table.name} "
        "WHERE date >= ? GROUP BY site, fingerprint",
        [start],
    ).fetchall()
    day_counts: Counter[str] = Counter()
    last_days: dict[str, date] = {}
    for site, fingerprint, day_count, last_day in groups:
        if fingerprint in fingerprints.get(site, ()):
            day_counts[site] += day_count
            last_days[site] = max(last_day, last_days.get(site, start))

    first_days = dict.fromkeys(fingerprints, start)
    with_holes = {}
    for site, last_day in last_days.items():
        if day_counts[site] == len(Days(start, last_day)):
            first_days[site] = last_day + timedelta(1)
        else:
            with_holes[site] = fingerprints[site]
    # Numbering the rows is slow, so it is done only for the few sites that need it.
    if with_holes:
        first_days |= _first_holes(session, table, start, with_holes)
    return first_days


def _first_holes(
    session: Session, table: Table, start: date, fingerprints: Mapping[str, Fingerprints]
) -> dict[str, date]:
    """By site, the day after its unbroken run of current rows from `start`, if it has one."""
    query = f"""
        SELECT site, max(date) + 1 FROM (
            SELECT site, date FROM {table.name}
            JOIN (
                SELECT unnest($sites) AS site, unnest($lasting) AS lasting, unnest($dated) AS dated
            ) USING (site)
            WHERE date >= $start AND (fingerprint = lasting OR fingerprint = dated)
            QUALIFY date - $start + 1 = row_number() OVER (PARTITION BY site ORDER BY date)
        ) GROUP BY site
    """
    parameters = {
        "sites": list(fingerprints),
        "lasting": [of_site.lasting for of_site in fingerprints.values()],
        "dated": [of_site.until_midnight for of_site in fingerprints.values()],
        "start": start,
    }
    return dict(session.execute(query, parameters).fetchall())


def sites_by_place(session: Session, places: list[str]) -> dict[str, list[str]]:
    """For each of these places, the sites with stored rows that rest on its fetched weather."""
    if not places:
        return {}
    query = """
        SELECT weather_place, list(DISTINCT site) FROM gti_forecasts
        WHERE weather_place IN (SELECT unnest(?)) GROUP BY weather_place
    """
    return dict(session.execute(query, [places]).fetchall())


def outdate(session: Session, tables: Sequence[Table], first_days: Mapping[str, date]) -> None:
    """Clears the fingerprints from each site's day on. The rows stay until they are made again."""
    if not first_days:
        return
    for table in tables:
        # The condition on `earliest` lets DuckDB skip the blocks of older rows.
        session.execute(
            f"""
            UPDATE {table.name} AS rows SET fingerprint = NULL
            FROM (SELECT unnest($sites) AS site, unnest($firsts) AS first) AS changes
            WHERE rows.site = changes.site AND date >= first AND date >= $earliest
            """,
            {
                "sites": list(first_days),
                "firsts": list(first_days.values()),
                "earliest": min(first_days.values()),
            },
        )
