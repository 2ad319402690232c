"""`fusion inspect`"""

import sys
from contextlib import redirect_stdout
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fusion_pipeline.cli.options import DateOrderOption, DecimalMarkOption, hints_from_flags
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.logs import warn
from fusion_pipeline.util.text import read_bytes

if TYPE_CHECKING:
    import pandas as pd

    from fusion_pipeline.config import FileHints, Home, Site


class InspectFormat(StrEnum):
    table = "table"
    csv = "csv"


def inspect(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Inverter logs.")],
    home_path: Annotated[
        Path | None,
        typer.Option("--home", envvar="FUSION_HOME", help="Use a site's place, size and hints."),
    ] = None,
    site_name: Annotated[str | None, typer.Option("--site", help="Which, if several.")] = None,
    timezone: Annotated[
        str | None, typer.Option(help="Of the stamps. [default: the site's, or this machine's]")
    ] = None,
    column: Annotated[list[str] | None, typer.Option(help="The PV column or sensor.")] = None,
    unit: Annotated[str | None, typer.Option(help="W, kW, MW, Wh, kWh, MWh or Ws.")] = None,
    kind: Annotated[str | None, typer.Option(help="power, energy or counter.")] = None,
    date_order: DateOrderOption = None,
    decimal_mark: DecimalMarkOption = None,
    output_format: Annotated[InspectFormat, typer.Option("--format")] = InspectFormat.table,
) -> None:
    """Show how logs are read, and their daily totals. Asks if a log leaves something open."""
    from tzlocal import get_localzone_name

    from fusion_pipeline.cli.question import ask
    from fusion_pipeline.cli.tables import print_production
    from fusion_pipeline.config import Home
    from fusion_pipeline.evaluation.inspection import inspect_logs
    from fusion_pipeline.quality.problems import problems_of_log
    from fusion_pipeline.sources.files.file import File
    from fusion_pipeline.sources.files.production import QuestionError, as_moment, read_log
    from fusion_pipeline.sources.meters.meter import Roof

    flag_hints = hints_from_flags(
        column=column,
        unit=unit,
        kind=kind,
        date_order=date_order,
        decimal_mark=decimal_mark,
        timezone=timezone,
    )
    if home_path:
        home = Home.load(home_path)
        site_name = _chosen_site(home, site_name, files[0])
        site = home.config.sites[site_name]
        zone = site.timezone
        roof = Roof.of(site)
    else:
        site = None
        zone = timezone or get_localzone_name() or "UTC"
        roof = None

    is_csv = output_format == InspectFormat.csv
    settings = home_path / "fusion.toml" if home_path else None
    logs = []
    answers: list[FileHints] = []
    for path in files:
        inbox_path = _path_in_inbox(path)
        answered = [answer for answer in answers if answer.applies_to(inbox_path)]
        hints = answered[-1] if answered else _hints(inbox_path, site, flag_hints)
        content = read_bytes(path)
        written_at = as_moment(path.stat().st_mtime_ns)
        file = File(str(path), content, zone, hints, roof, written_at)
        try:
            log = read_log(file)
        except QuestionError as question:
            # A prompt writes a blank to stdout, which may be a CSV file.
            with redirect_stdout(sys.stderr):
                answers.append(ask(question, inbox_path, zone, site_name or "roof", settings))
            log = read_log(replace(file, hints=answers[-1]))
        print(f"{path}\n{log.summary}", file=sys.stderr if is_csv else sys.stdout)
        logs.append(log.intervals)

    days = inspect_logs(logs, zone, site)
    if is_csv:
        _print_csv(days)
    else:
        print_production(days, zone)
    if site is None:
        print(
            "Without --home, the days are not held against the sun and the site's size.",
            file=sys.stderr,
        )
    else:
        for problem in problems_of_log(days.reset_index(), site):
            warn(str(problem))


def _chosen_site(home: "Home", given_name: str | None, file: Path) -> str:
    """The site that is named, else the one whose inbox holds the file, else the only one."""
    sites = home.config.sites
    if given_name:
        candidates = [given_name]
    else:
        path = file.resolve()
        owners = [name for name in sites if path.is_relative_to(home.inbox(name, "production"))]
        candidates = owners or list(sites)
    if len(candidates) > 1 or candidates[0] not in sites:
        raise InputError(f"--site: name one of {', '.join(sites)}")
    return candidates[0]


def _hints(inbox_path: str, site: "Site | None", flag_hints: "FileHints") -> "FileHints":
    """The site's hints for the file, overruled by those of the flags."""
    from fusion_pipeline.config import FileHints

    site_hints = site.hints_for(inbox_path) if site else FileHints()
    return site_hints.model_copy(update=flag_hints.model_dump(exclude_defaults=True))


def _path_in_inbox(file: Path) -> str:
    """A file from elsewhere is taken as if it lay directly in `production/`."""
    _, separator, inside = file.resolve().as_posix().rpartition("/production/")
    return f"production/{inside if separator else file.name}"


def _print_csv(days: "pd.DataFrame") -> None:
    rows = days[["energy_kwh", "is_usable", "reason"]].rename_axis("date")
    rows["is_usable"] = rows["is_usable"].astype(str).str.lower()
    rows.to_csv(sys.stdout, float_format="%.3f", lineterminator="\n")
