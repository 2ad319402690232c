"""The process that serves Dagster's UI. It takes the options of `dagster-webserver`."""

import os
import sys
from pathlib import Path

import dagster as dg
from dagster_webserver.cli import cli

from fusion_pipeline.config import Home
from fusion_pipeline.dagster_adapter.instance import open_instance
from fusion_pipeline.dagster_adapter.webserver import serve_exports
from fusion_pipeline.serve.keeper import end_with_parent
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.logs import log_without_tracebacks

if __name__ == "__main__":
    end_with_parent()
    log_without_tracebacks()
    try:
        serve_exports(Home.load(Path(os.environ["FUSION_HOME"])).exports)
        with open_instance(Path(os.environ["DAGSTER_HOME"]), launches_runs=True) as instance:
            reference = dg.serialize_value(instance.get_ref())
        cli([*sys.argv[1:], "--instance-ref", reference])
    except FusionError as error:
        sys.exit(f"Error: {error}")
