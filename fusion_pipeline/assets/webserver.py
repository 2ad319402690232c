"""The process that serves Dagster's UI. It takes the options of `dagster-webserver`."""

from dagster_webserver.cli import cli

from fusion_pipeline.assets.processes import end_with_parent

if __name__ == "__main__":
    end_with_parent()
    cli()
