"""Dagster's names, the public tables, the exports, the HTTP routes, and the commands' files."""

import json
import runpy
from datetime import time
from importlib.util import find_spec

import pytest

from fusion_pipeline import backtest
from fusion_pipeline.publish.exports import write_exports
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import day, five_columns, make_home, query, run
from fusion_pipeline_tests.releases.record import assert_kept, each_entry, json_keys, recorded
from fusion_pipeline_tests.serve.published import client_of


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
    for released in recorded("outputs", f"{command}_{file_format}").values():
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
        "resources": definitions.resources,
    }
    for names in recorded("dagster").values():
        for kind, released in names.items():
            assert_kept(released, present[kind], f"Dagster's list of {kind}")


def test_the_public_tables_keep_their_columns_and_types(home):
    columns = query(home, "FROM information_schema.columns")
    for tables in recorded("tables").values():
        assert_kept(tables, set(columns["table_name"]), "The database")
        for table, released in tables.items():
            own = columns[columns["table_name"] == table]
            assert_kept(released, set(own["column_name"] + " " + own["data_type"]), table)


@each_entry("exports")
def test_an_export_keeps_its_columns_or_keys(home, name, released):
    text = (home.path / "exports" / "roof" / name).read_text("utf-8")
    assert_kept(released, names_in(text, file_format=name.rpartition(".")[2]), name)


def test_the_report_keeps_its_place_and_each_address_its_answer(fusion, home):
    fusion("report", "--home", home.path)
    assert (home.path / "exports" / "report.html").is_file()
    with client_of(home) as client:
        for http in recorded("http").values():
            for address, media_type in http["routes"].items():
                assert client.get(address).headers["content-type"].startswith(media_type), address
            for address, released in http["keys"].items():
                assert_kept(released, json_keys(client.get(address).json()), address)


def test_backtest_keeps_its_columns(fusion, home, tmp_path, monkeypatch):
    # One replay serves both commands.
    results = backtest.backtest(home, time(11))
    monkeypatch.setattr(backtest, "backtest", lambda *_: results)
    for name, flags in (("backtest", []), ("backtest_at", ["--at", "11:00"])):
        fusion("backtest", "--home", home.path, *flags, "--output", tmp_path / name)
        assert_output_kept(name, "csv", (tmp_path / name).read_text("utf-8"))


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
