"""The process that serves Dagster's UI. It takes the options of `dagster-webserver`."""

import os
import sys
from pathlib import Path

import dagster as dg
from dagster_webserver.cli import cli

from fusion_pipeline.dagster_adapter.instance import with_process_launcher
from fusion_pipeline.serve.keeper import end_with_parent

if __name__ == "__main__":
    end_with_parent()
    instance = with_process_launcher(Path(os.environ["DAGSTER_HOME"]))
    cli([*sys.argv[1:], "--instance-ref", dg.serialize_value(instance)])
