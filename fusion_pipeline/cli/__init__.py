"""The `fusion` command: flags and a home go in; tables, files and an exit status come out.

Each subcommand imports what it needs when it runs, to start quickly. `container.py` and
`add_on.py` are no subcommands, but the entry points of the image.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from fusion_pipeline.cli import (
    backtest,
    backup,
    demo,
    forecast,
    init,
    inspect,
    nowcast,
    report,
    run,
    serve,
    show,
)
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.garbage import collect_rarely

app = typer.Typer(
    help="How much energy your solar roof will give, and how sure that is.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    init.init,
    inspect.inspect,
    run.run,
    serve.serve,
    show.show,
    nowcast.nowcast,
    report.report,
    serve.ui,
    backtest.backtest,
    backup.backup,
    backup.restore,
    forecast.forecast,
):
    app.command()(command)


def _print_version(is_wanted: bool) -> None:
    if is_wanted:
        from importlib.metadata import version

        print(f"fusion {version('fusion-pipeline')}")
        raise typer.Exit


@app.callback()
def _options_before_the_command(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Declares the options of `fusion` itself. Their callbacks do the work."""


def main() -> None:
    """Run the command line."""
    collect_rarely()
    with exit_on_error():
        app(prog_name="fusion")


@contextmanager
def exit_on_error() -> Iterator[None]:
    """A FusionError in the block becomes its message on stderr, and an exit status."""
    try:
        yield
    except FusionError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
