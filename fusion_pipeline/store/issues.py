"""Chooses among the issues of fetched weather. Hourly runs leave dozens for each hour."""

from fusion_pipeline.solar.variables import RANGES
from fusion_pipeline.store.schema import FETCHED_WEATHER, Issues


def chosen_weather(issues: Issues, is_wanted: str) -> str:
    """A relation with those rows of `fetched_weather` from which a value may be taken.

    `is_wanted` is the condition on a row's place and period. The query needs `$timezone`.
    Each variable has its own newest issue, since a newer one may lack it or have it out of range.
    """
    newest_by_variable = ", ".join(
        f"max(issued_at) FILTER ({name} BETWEEN {lowest} AND {highest})"
        for name, (lowest, highest) in RANGES.items()
    )
    issue_day = "timezone($timezone, issued_at)::DATE"
    first_day = "timezone($timezone, period_start)::DATE"
    # In a half-hour time zone, an hour may reach into the next day.
    last_day = "timezone($timezone, period_end - INTERVAL 1 MICROSECOND)::DATE"
    is_in_time = "true" if issues.has_late_ones else f"{issue_day} < {last_day}"
    late_issue = (
        f"if({issue_day} >= {first_day}, issued_at, NULL)" if issues.has_late_ones else "NULL"
    )
    return f"""(
        FROM (FROM {FETCHED_WEATHER.name} WHERE {is_wanted})
        SEMI JOIN (
            SELECT place, model, period_start, unnest(list_distinct(newest)) AS issued_at FROM (
                SELECT place, model, period_start, [{newest_by_variable}] AS newest
                FROM {FETCHED_WEATHER.name} WHERE {is_wanted} AND {is_in_time}
                GROUP BY place, model, period_start, period_end, {late_issue}::TIMESTAMPTZ,
                    greatest({issue_day}, {first_day} - {issues.lead_count})
            )
        ) USING (place, model, period_start, issued_at)
    )"""
