"""Which daily rows are up to date: those that carry their site's present fingerprint."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from fusion_pipeline.store.schema import Table
from fusion_pipeline.store.session import Session


class Fingerprints(NamedTuple):
    """A row through tomorrow carries `lasting`. A later one carries `outlook`.

    That one changes each day, since the row's lead has then become shorter.
    """

    lasting: str
    outlook: str


def first_outdated_days(
    session: Session, table: Table, start: date, fingerprints: Mapping[str, Fingerprints]
) -> dict[str, date]:
    """By site: the first day that has no row, or one made from other inputs or settings."""
    # Most sites are current from the start without a hole, which a count shows. Only the others
    # need their rows numbered, which is slow.
    rows = session.execute(
        f"""
        WITH wanted AS (
            SELECT unnest($sites) AS site, unnest($lasting) AS lasting, unnest($outlook) AS outlook
        ),
        current AS (
            SELECT site, date FROM {table.name} JOIN wanted USING (site)
            WHERE date >= $start AND (fingerprint = lasting OR fingerprint = outlook)
        ),
        spans AS (
            SELECT site, count(*) AS days, max(date) - $start + 1 = count(*) AS is_whole
            FROM current GROUP BY site
        )
        SELECT site, days FROM spans WHERE is_whole
        UNION ALL
        SELECT site, count(*) FROM (
            FROM current SEMI JOIN (FROM spans WHERE NOT is_whole) USING (site)
            QUALIFY date - $start + 1 = row_number() OVER (PARTITION BY site ORDER BY date)
        ) GROUP BY site
        """,
        {
            "sites": list(fingerprints),
            "lasting": [of_site.lasting for of_site in fingerprints.values()],
            "outlook": [of_site.outlook for of_site in fingerprints.values()],
            "start": start,
        },
    ).fetchall()
    current_days = dict(rows)
    return {site: start + timedelta(current_days.get(site, 0)) for site in fingerprints}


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
