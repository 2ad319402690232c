"""The names in Dagster, the public tables, the exports and the commands' CSV and JSON."""

import json
import runpy
from importlib.util import find_spec

import pytest

from fusion_pipeline.publish.exports import write_exports
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import day, five_columns, make_home, query, run
from fusion_pipeline_tests.releases.record import SURFACE, assert_kept, json_keys


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A new home, since a migrated one keeps columns that nothing writes any more."""
    home = make_home(tmp_path_factory.mktemp("home"), days=3)
    run(home)
    write_exports(home, Database(home.database_path))
    return home


def names_in(text, file_format):
    """The keys of JSON, or the columns of CSV."""
    if file_format == "json":
        return json_keys(json.loads(text))
    return text.splitlines()[0].split(",")


def assert_output_kept(command, file_format, text):
    released = SURFACE["outputs"][f"{command}_{file_format}"]
    assert_kept(released, names_in(text, file_format), f"The {file_format} of fusion {command}")


def test_dagster_s_names(home, monkeypatch):
    monkeypatch.setenv("FUSION_HOME", str(home.path))
    definitions = runpy.run_path(find_spec("fusion_pipeline.definitions").origin)["defs"]
    graph = definitions.resolve_asset_graph()
    present = {
        "assets": [key.to_user_string() for key in graph.get_all_asset_keys()],
        "checks": [
            f"{check.asset_key.to_user_string()}.{check.name}" for check in graph.asset_check_keys
        ],
        "jobs": [job.name for job in definitions.jobs],
        "schedules": [schedule.name for schedule in definitions.schedules],
        "sensors": [sensor.name for sensor in definitions.sensors],
    }
    for kind, released in SURFACE["dagster"].items():
        assert_kept(released, present[kind], f"Dagster's list of {kind}")


def test_the_public_tables_keep_their_columns_and_types(home):
    columns = query(home, "FROM information_schema.columns")
    assert_kept(SURFACE["tables"], set(columns["table_name"]), "The database")
    for table, released in SURFACE["tables"].items():
        own = columns[columns["table_name"] == table]
        assert_kept(released, set(own["column_name"] + " " + own["data_type"]), table)


@pytest.mark.parametrize("name", SURFACE["exports"])
def test_an_export_keeps_its_columns_or_keys(home, name):
    text = (home.path / "exports" / "roof" / name).read_text("utf-8")
    file_format = name.rpartition(".")[2]
    assert_kept(SURFACE["exports"][name], names_in(text, file_format), name)


def test_the_report_keeps_its_place(fusion, home):
    fusion("report", "--home", home.path)
    assert (home.path / "exports" / "report.html").is_file()


def test_backtest_keeps_its_columns(fusion, home, tmp_path):
    fusion("backtest", "--home", home.path, "--output", tmp_path / "days.csv")
    assert_output_kept("backtest", "csv", (tmp_path / "days.csv").read_text("utf-8"))


def test_inspect_keeps_its_columns(fusion, home):
    log = home.inbox("roof", "production") / "data.csv"
    result = fusion("inspect", log, "--home", home.path, "--format", "csv")
    assert_output_kept("inspect", "csv", result.out)


@pytest.mark.parametrize("file_format", ["csv", "json"])
def test_nowcast_keeps_its_columns_and_keys(fusion, home, file_format):
    flags = ["--at", f"{day(2)} 12:00", "--format", file_format]
    result = fusion("nowcast", "--home", home.path, *flags)
    assert_output_kept("nowcast", file_format, result.out)


def test_forecast_keeps_its_keys(fusion, tmp_path):
    # With so few days the forecast is flagged, so `flags` is there too.
    five_columns(3).to_csv(tmp_path / "days.csv", index=False)
    result = fusion("forecast", "--train-data", tmp_path / "days.csv", "--forecast-dates", day(2))
    assert_output_kept("forecast", "json", result.out)
