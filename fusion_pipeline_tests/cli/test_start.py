"""What `fusion` does before a command's work begins."""

import subprocess
import sys

from fusion_pipeline_tests.homes import day, five_columns

HEAVY = {"sklearn", "pvlib", "duckdb", "dagster"}


def modules_imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "fusion_pipeline.cli", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    return imported


def test_the_version_is_that_of_the_installed_distribution(fusion, tmp_path, monkeypatch):
    installed = tmp_path / "fusion_pipeline-7.8.9.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: fusion-pipeline\nVersion: 7.8.9\n")
    monkeypatch.syspath_prepend(tmp_path)
    result = fusion("--version")
    assert (result.status, result.out, result.err) == (0, "fusion 7.8.9\n", "")


def test_help_imports_nothing_heavy():
    assert not modules_imported_by("--help") & {*HEAVY, "pandas", "numpy"}


def test_forecast_imports_nothing_heavy(tmp_path):
    five_columns(9).to_csv(tmp_path / "x.csv", index=False)
    flags = ["--train-data", tmp_path / "x.csv", "--forecast-dates", str(day(8))]
    assert not modules_imported_by("forecast", *flags) & HEAVY
