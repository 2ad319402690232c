"""`fusion inspect`"""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fusion_pipeline.cli.options import DateOrderOption, DecimalMarkOption, hints_from_flags
from fusion_pipeline.errors import InputError
from fusion_pipeline.text import read_bytes

if TYPE_CHECKING:
    from fusion_pipeline.config import Home


class Format(StrEnum):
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
    unit: Annotated[str | None, typer.Option(help="W, kW, MW, Wh, kWh or MWh.")] = None,
    kind: Annotated[str | None, typer.Option(help="power, energy or counter.")] = None,
    date_order: DateOrderOption = None,
    decimal_mark: DecimalMarkOption = None,
    output_format: Annotated[Format, typer.Option("--format")] = Format.table,
) -> None:
    """Show how logs are read, and their daily totals. Nothing is stored."""
    from tzlocal import get_localzone_name

    from fusion_pipeline.analysis.inspection import inspect_logs
    from fusion_pipeline.cli.tables import print_production
    from fusion_pipeline.config import FileHints, Home
    from fusion_pipeline.quality.suspicions import SUSPICIONS
    from fusion_pipeline.readers.file import File
    from fusion_pipeline.readers.production import read_log

    flags = hints_from_flags(
        column=column,
        unit=unit,
        kind=kind,
        date_order=date_order,
        decimal_mark=decimal_mark,
        timezone=timezone,
    )
    home = Home.load(home_path) if home_path else None
    site = home.config.sites[_site_name(home, site_name, files[0])] if home else None
    zone = site.timezone if site else timezone or get_localzone_name() or "UTC"

    logs, kwp = [], site.kwp if site else None
    for path in files:
        stated = site.hints_for(f"production/{_in_inbox(path)}") if site else FileHints()
        hints = stated.model_copy(update=flags.model_dump(exclude_defaults=True))
        logs.append(read_log(File(str(path), read_bytes(path), zone, hints, kwp)))
        print(f"{path}\n{logs[-1].summary}", file=sys.stderr if output_format == "csv" else None)

    days = inspect_logs(logs, zone, site)
    if output_format == "csv":
        rows = days[["energy_kwh", "is_usable", "reason"]].rename_axis("date")
        rows["is_usable"] = rows["is_usable"].astype(str).str.lower()
        rows.to_csv(sys.stdout, float_format="%.3f", lineterminator="\n")
    else:
        print_production(days, zone)
    if not site:
        print("Without --home, only gaps are looked for.", file=sys.stderr)
    elif len(days):
        for warning in filter(None, (suspect(days) for suspect in SUSPICIONS)):
            print(f"Warning: {warning}", file=sys.stderr)


def _site_name(home: "Home", given: str | None, file: Path) -> str:
    names = list(home.config.sites)
    inside = [x for x in names if file.resolve().is_relative_to(home.inbox(x, "production"))]
    chosen = [given] if given else inside or names
    if len(chosen) > 1 or chosen[0] not in names:
        raise InputError(f"--site: name one of {', '.join(names)}")
    return chosen[0]


def _in_inbox(file: Path) -> str:
    _, found, inside = file.resolve().as_posix().rpartition("/production/")
    return inside if found else file.name
