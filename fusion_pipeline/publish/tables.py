"""Keeps the Parquet copies of the public tables current, step by step."""

from collections.abc import Iterable

from fusion_pipeline.config import Home
from fusion_pipeline.publish.problems import log_problems, record_problems
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.parquet import FOLDER, update_copies
from fusion_pipeline.store.public import PUBLIC_TABLES, names_written_by
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.problems import Problem

FINDER = "tables"
# This step compares all tables, which makes up for a run that was killed before it had copied.
COMPARES_ALL = "exports"


def copy_tables(home: Home, database: Database, steps: Iterable[str]) -> None:
    """Copies what the steps of these names have written, and records whether that has failed."""
    log_problems(record_problems(home, {FINDER: try_to_copy(home, database, steps)})[FINDER])


def try_to_copy(home: Home, database: Database, steps: Iterable[str]) -> list[Problem]:
    """The same, but a failure is returned. A scratch database has no copies."""
    if database.path is None:
        return []
    names = {name for step in steps for name in names_written_by(step)}
    if COMPARES_ALL in names:
        names = set(PUBLIC_TABLES)
    try:
        update_copies(home.path, database, names, home.config.all_site_names)
    # The copies must not cost the forecast.
    except Exception as error:  # noqa: BLE001
        cause = str(error) if isinstance(error, FusionError | OSError) else repr(error)
        message = f"The copies in {FOLDER}/ are out of date: {cause}. Each run tries again."
        return [Problem("tables_failing", message)]
    return []
