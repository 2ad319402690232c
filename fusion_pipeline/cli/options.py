"""Options that several commands share."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fusion_pipeline.util.errors import FusionError, InputError
from fusion_pipeline.util.text import flag_for

if TYPE_CHECKING:
    from fusion_pipeline.config import FileHints, Home
    from fusion_pipeline.store.database import Database

DEFAULT_HOME = Path("data")

HomeOption = Annotated[
    Path, typer.Option("--home", envvar="FUSION_HOME", help="The folder with fusion.toml.")
]
SiteOption = Annotated[str | None, typer.Option("--site", help="Only this site.")]
DateOrderOption = Annotated[str | None, typer.Option(help="dmy, mdy or ymd, for 01/02/03.")]
DecimalMarkOption = Annotated[str | None, typer.Option(help="A point or a comma, for 1.272.")]


def load_home(path: Path, site: str | None = None) -> "Home":
    """The home at `path`. Given a `site`, its settings hold that site alone."""
    from fusion_pipeline.config import Home
    from fusion_pipeline.config.section import suggestion

    home = Home.load(path)
    if site is None:
        return home
    if site not in home.config.sites:
        raise InputError(f"--site: there is no {site!r}{suggestion(site, home.config.sites)}")
    return replace(home, config=home.config.only([site]))


def require_forecasts(home: "Home") -> "Database":
    """The home's database. Raises FusionError if none of the home's sites has a forecast."""
    from fusion_pipeline.store.database import Database
    from fusion_pipeline.store.results import last_forecast_days

    database = Database(home.database_path)
    with database.reading() as session:
        last_days = last_forecast_days(session, home.config.last_day())
    if not any(site in last_days for site in home.config.sites):
        raise FusionError(f"{home.path} has no forecasts yet. Make them with `fusion run`.")
    return database


def hints_from_flags(**flags: object) -> "FileHints":
    """The hints that some flags give. They overrule what a file says about itself."""
    from fusion_pipeline.config import FileHints, validate

    given = {key: value for key, value in flags.items() if value}
    if given:
        # Only hints with a `match` overrule a file.
        given["match"] = "*"
    # The only fault without a key is a unit that does not suit the kind.
    return validate(FileHints, given, lambda key: flag_for(key or "unit"))


def parse_date(text: str, option: str) -> date:
    """The date in an option's ISO text. Raises an InputError that names the option."""
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{option}: {text!r} is not a date such as 2025-01-31") from None


def refuse_to_overwrite(output: Path | None, *inputs: Path, option: str = "--output") -> None:
    """Raise if `output` is one of the input files, or lies in one of the input folders."""
    if output is None:
        return
    for path in inputs:
        if output.resolve().is_relative_to(path.resolve()):
            raise InputError(f"{option}: {output} would be written over or among the input")
