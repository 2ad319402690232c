"""Options that several commands share."""

from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fusion_pipeline.errors import InputError

if TYPE_CHECKING:
    from fusion_pipeline.config import FileHints

DEFAULT_HOME = Path("data")

HomeOption = Annotated[
    Path, typer.Option("--home", envvar="FUSION_HOME", help="The folder with fusion.toml.")
]
DateOrderOption = Annotated[str | None, typer.Option(help="dmy, mdy or ymd, for 01/02/03.")]
DecimalMarkOption = Annotated[str | None, typer.Option(help="A point or a comma, for 1.272.")]


def hints_from_flags(**flags: object) -> "FileHints":
    """Flags are about one file, so they overrule it."""
    from fusion_pipeline.config import FileHints, validate

    given = {key: value for key, value in flags.items() if value}
    match = {"match": "*"} if given else {}
    return validate(FileHints, given | match, lambda key: f"--{key.replace('_', '-') or 'unit'}")


def parse_date(text: str, option: str) -> date:
    try:
        return date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{option}: {text!r} is not a date such as 2025-01-31") from None


def refuse_to_overwrite(output: Path | None, *inputs: Path) -> None:
    """Raise if `output` is one of the input files, or lies in one of the input folders."""
    for path in inputs:
        if output and output.resolve().is_relative_to(path.resolve()):
            raise InputError(f"--output: {output} would be written over or among the input")
