"""`fusion report`"""

from pathlib import Path
from typing import Annotated

import typer

from fusion_pipeline.cli.options import (
    DEFAULT_HOME,
    HomeOption,
    SiteOption,
    load_home,
    refuse_to_overwrite,
    require_forecasts,
)
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.text import write_atomically


def report(
    home_path: HomeOption = DEFAULT_HOME,
    site: SiteOption = None,
    output: Annotated[
        Path | None, typer.Option(help="[default: exports/report.html in the home]")
    ] = None,
) -> None:
    """Write one HTML page with the coming days and the record so far, and print its path."""
    from fusion_pipeline.publish.report import render_report

    home = load_home(home_path, site)
    refuse_to_overwrite(output, *home.inputs)
    if output is None:
        output = home.exports / site / "report.html" if site else home.report_path
    database = require_forecasts(home)
    page, failures = render_report(home, database)
    write_atomically(output, page)
    print(output)
    if failures:
        raise FusionError("\n".join(f"{name}: {cause}" for name, cause in failures.items()))
