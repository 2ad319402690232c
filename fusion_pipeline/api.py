"""Reading a home's public tables from other programs."""

import os
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path

import pandas as pd

from fusion_pipeline.config import Home
from fusion_pipeline.config.section import suggestion
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.parquet import read_copies
from fusion_pipeline.store.public import public_rows, public_table
from fusion_pipeline.util.days import Days
from fusion_pipeline.util.errors import InputError


def read_table(
    name: str,
    home: str | os.PathLike[str] | None = None,
    site: str | None = None,
    first: date | str | None = None,
    last: date | str | None = None,
) -> pd.DataFrame:
    """Reads a public table, also while a run is writing it.

    The rows come from the Parquet copies in the home's `tables/`, so no lock is taken, and each day
    is whole. Only where the copies are missing or damaged is the database read, for the time of one
    query.

    Args:
        name: A public table, such as "forecasts" or "hourly_forecasts".
        home: The folder with fusion.toml. By default $FUSION_HOME, or else ./data.
        site: Only this site. By default all that the settings name.
        first: The first day, in each site's local time: a date, a datetime or text such as
            "2025-01-31". Of a datetime, the date that it shows counts. By default the earliest.
        last: The last day, which is included. By default the latest.

    Returns:
        The table's public columns, sorted by `site`, `date` and time. `date` is a midnight without
        a time zone, other times are in UTC, and energies are in kWh. The dtypes are the same
        whatever the rows, and before the first run there are no rows.

    Raises:
        ValueError: There is no such table, home or site, or a day is wrong.

    Example:
        >>> from fusion_pipeline import read_table
        >>> days = read_table("forecasts", home="demo", first="2013-08-01", last="2013-08-04")
        >>> list(days.columns)
        ['site', 'date', 'forecast_kwh', 'lead_days', 'flags']
    """
    view = public_table(name)
    days = Days(_as_day(first, "first", date.min), _as_day(last, "last", date.max))
    if days.first > days.last:
        raise InputError(f"first ({days.first}) is after last ({days.last})")
    folder = Path(home or os.environ.get("FUSION_HOME") or "data").expanduser()
    if not (folder / "fusion.toml").is_file():
        raise InputError(f"{folder}: has no fusion.toml. Name your home with home= or FUSION_HOME.")
    loaded = Home.load(folder)
    sites = list(loaded.config.sites)
    if site is not None:
        if site not in sites:
            raise InputError(f"site: there is no {site!r}{suggestion(str(site), sites)}")
        sites = [site]

    # The copies of a database that is gone, or set aside as damaged, are not the home's rows.
    rows = read_copies(loaded.path, view, sites, days) if loaded.database_path.exists() else None
    if rows is not None:
        return rows
    with Database(loaded.database_path).reading_unchanged() as session:
        return public_rows(session, view, sites, days)


def _as_day(value: date | str | None, argument: str, default: date) -> date:
    if value is None:
        return default
    if isinstance(value, date | str):
        # Dates, datetimes and pandas' timestamps all print as ISO text.
        with suppress(ValueError):
            return datetime.fromisoformat(str(value).strip()).date()
    raise InputError(f"{argument}: {value!r} is not a date such as 2025-01-31")
