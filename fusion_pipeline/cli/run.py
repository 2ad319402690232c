"""`fusion run`"""

from contextlib import ExitStack
from typing import Annotated

import typer

from fusion_pipeline.cli.options import DEFAULT_HOME, HomeOption, parse_date
from fusion_pipeline.cli.show import print_forecasts
from fusion_pipeline.util.errors import InputError


def run(
    home_path: HomeOption = DEFAULT_HOME,
    first: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="DATE", help="The first day to compute, even if up to date."
        ),
    ] = None,
    last: Annotated[
        str | None,
        typer.Option(
            "--to", metavar="DATE", help="The last day to compute. [default: the horizon]"
        ),
    ] = None,
) -> None:
    """Read the inbox, and compute what is missing or out of date."""
    from fusion_pipeline.cli.progress import showing_progress
    from fusion_pipeline.config import Home
    from fusion_pipeline.job import catch_up
    from fusion_pipeline.pipeline.engine.planning import Request
    from fusion_pipeline.publish.problems import current_problems, recording_failure
    from fusion_pipeline.serve.commands import watched
    from fusion_pipeline.store.database import Database
    from fusion_pipeline.util.days import Days

    home = Home.load(home_path)
    possible = Days(home.config.start, home.config.last_day())
    first_day = parse_date(first, "--from") if first else None
    last_day = parse_date(last, "--to") if last else possible.last
    for option, day in (("--from", first_day), ("--to", last_day)):
        if day and not possible.first <= day <= possible.last:
            raise InputError(f"{option}: {day} is outside this home's days, {possible}")
    if first_day and first_day > last_day:
        raise InputError(f"--from ({first_day}) is after --to ({last_day})")
    database = Database(home.database_path)
    with showing_progress(), ExitStack() as stack:
        with recording_failure(home):
            # A frozen run may hold the database, so it is ended before that is read.
            stack.enter_context(watched(home))
            if first_day:
                request = Request(Days(first_day, last_day), is_forced=True)
            else:
                request = catch_up(home.config, database, last_day)

        from fusion_pipeline.serve.launch import run_job

        run_job(home, request)
    if last_day == possible.last:
        print_forecasts(home, database, current_problems(home))
