"""`fusion backup` and `fusion restore`"""

import json
import os
import shutil
import zipfile

import pandas as pd
import pytest

from fusion_pipeline.config import Home
from fusion_pipeline.publish.problems import current_problems
from fusion_pipeline.store import schema
from fusion_pipeline.store.archive import FORMAT, MANIFEST
from fusion_pipeline.store.connection import check_file
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests import damaging
from fusion_pipeline_tests.damaging import files_in, issue, issued
from fusion_pipeline_tests.homes import (
    assert_same_tables,
    held_by_another_process,
    query,
    stage_tables,
    write_file,
)

LOG = "inbox/roof/production/data.csv"


@pytest.fixture
def home(tmp_path, tmp_path_factory):
    return damaging.copy_of(damaging.small_home, tmp_path, tmp_path_factory)


@pytest.fixture
def used_home(tmp_path, tmp_path_factory):
    return damaging.copy_of(damaging.used_home, tmp_path, tmp_path_factory)


def backup_of(home):
    [backup] = home.path.glob("backups/*")
    return backup


def test_a_database_cut_to_half_is_restored_with_every_issued_forecast(used_home, fusion, tmp_path):
    home = used_home
    forecasts = query(home, "FROM issued_forecasts")
    tables = stage_tables(Database(home.database_path))
    assert len(forecasts) == damaging.DAYS
    assert fusion("backup", tmp_path / "mine.zip", "--home", home.path).status == 0
    damaging.cut(home.database_path)
    half = home.database_path.read_bytes()

    result = fusion("run", "--home", home.path)
    assert (result.status, result.err.count("Error: ")) == (1, 1)
    assert current_problems(home)[0].code == "run_failing"
    assert str(backup_of(home)) in current_problems(home)[0].message

    assert fusion("restore", tmp_path / "mine.zip", "--home", home.path).status == 0
    assert not damaging.run_whole_job(home)
    pd.testing.assert_frame_equal(query(home, "FROM issued_forecasts"), forecasts)
    assert_same_tables(tables, stage_tables(Database(home.database_path)))
    assert [problem.code for problem in current_problems(home)] == ["file_misplaced"]
    assert list(files_in(home.path / "set-aside").values()) == [half]


def test_a_new_folder_gets_every_input_with_its_time(used_home, fusion, tmp_path):
    new = tmp_path / "new" / "home"
    assert fusion("restore", backup_of(used_home), "--home", new).status == 0
    files = files_in(new)
    del files["fusion.duckdb"]
    inputs = ("fusion.toml", "sites.csv", "inbox/")
    assert files == {k: v for k, v in files_in(used_home.path).items() if k.startswith(inputs)}
    assert (new / LOG).stat().st_mtime_ns == (used_home.path / LOG).stat().st_mtime_ns


def test_later_changes_stay_and_what_is_replaced_is_kept(home, fusion):
    backed_up = files_in(home.path)
    with (home.path / "fusion.toml").open("a") as settings:
        settings.write("# Changed since.\n")
    write_file(home, "production", "a longer log")
    write_file(home, "production", "a new log", "new.csv")
    damaging.leave_wal(home.database_path)
    before = files_in(home.path)

    result = fusion("restore", backup_of(home), "--home", home.path)
    assert f"from-backup: fusion.toml, {LOG}\n" in result.out
    assert issued(home) == [1]
    after = files_in(home.path)
    [aside] = home.path.glob("set-aside/*")
    replaced = {name: before.pop(name) for name in ("fusion.duckdb", "fusion.duckdb.wal")}
    assert files_in(aside / "replaced") == replaced
    assert files_in(aside / "from-backup") == {k: backed_up[k] for k in ("fusion.toml", LOG)}
    assert before.items() <= after.items()


def test_damaged_settings_and_lost_logs_come_back(home, fusion):
    damaging.garble(home.path / "fusion.toml")
    garbage = (home.path / "fusion.toml").read_bytes()
    damaging.make_file(home.path / LOG)
    result = fusion("restore", backup_of(home), "--home", home.path)
    assert f"Put back: fusion.toml, {LOG}\n" in result.out
    assert Home.load(home.path).config == home.config
    assert (home.path / LOG).read_text() == "a log"
    assert {garbage, b"not a folder"} < set(files_in(home.path / "set-aside").values())


def test_a_table_of_sites_outside_the_home_is_backed_up_but_not_written(home, fusion, tmp_path):
    (tmp_path / "sites.csv").write_text(damaging.SITES_TABLE)
    (home.path / "fusion.toml").write_text('start = 2025-03-10\nsites_file = "../sites.csv"')
    # An earlier backup may be replaced, and no name of a file stands in the way.
    write_file(home, "production", "a log", os.fsdecode(b"caf\xe9.csv"))
    assert fusion("backup", backup_of(home), "--home", home.path).status == 0
    (tmp_path / "sites.csv").unlink()
    assert "Put back" not in fusion("restore", backup_of(home), "--home", home.path).out
    assert not (tmp_path / "sites.csv").exists()
    [table] = home.path.glob("set-aside/*/from-backup/*")
    assert table.read_text() == damaging.SITES_TABLE


def test_horizon_files_come_back_unless_they_can_be_read_or_lie_outside(home, fusion, tmp_path):
    names = {"lost": "hills/a.hor", "damaged": "b.hor", "edited": "c.hor", "outside": "../d.hor"}
    (home.path / "hills").mkdir()
    rows = ["site,latitude,longitude,timezone,kwp,horizon"]
    for site, name in names.items():
        (home.path / name).write_text("0 5\n270 9")
        rows.append(f"{site},51,4,UTC,5,{name}")
    (home.path / "sites.csv").write_text("\n".join(rows))
    (home.path / "fusion.toml").write_text('start = 2025-03-10\nsites_file = "sites.csv"')
    assert "among the input" in fusion("backup", home.path / "b.hor", "--home", home.path).err
    assert fusion("backup", backup_of(home), "--home", home.path).status == 0

    shutil.rmtree(home.path / "hills")
    damaging.garble(home.path / "b.hor")
    for name in ("c.hor", "../d.hor"):
        (home.path / name).write_text("0 5\n270 20")
    (home.path / "sites.csv").write_text("\n".join(rows).replace(",5,", ",6,"))
    result = fusion("restore", backup_of(home), "--home", home.path)
    assert "Put back: b.hor, hills/a.hor\n" in result.out
    sites = Home.load(home.path).config.sites.values()
    assert [(x.kwp, x.horizon[1][1]) for x in sites] == [(6, 9), (6, 9), (6, 20), (6, 20)]
    [outside] = home.path.glob("set-aside/*/from-backup/*/*d.hor")
    assert outside.read_text() == "0 5\n270 9"


def test_a_database_that_another_program_has_open_is_not_replaced(home, fusion, monkeypatch):
    monkeypatch.setattr("fusion_pipeline.store.connection.CONNECTION_WAIT_S", 0)
    with held_by_another_process(home.database_path):
        result = fusion("restore", backup_of(home), "--home", home.path)
    assert (result.status, "another program has kept it open" in result.err) == (1, True)
    assert not [*home.path.glob("set-aside"), *home.path.glob("*.damaged")]


def rewrite(backup, members=(), **changes):
    """Gives a backup other files, and changes its manifest."""
    with zipfile.ZipFile(backup) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()} | dict(members)
    manifest = json.loads(contents[MANIFEST]) | changes
    manifest["written_at_ns"] |= dict.fromkeys(dict(members), 0)
    with zipfile.ZipFile(backup, "w") as archive:
        for name, content in (contents | {MANIFEST: json.dumps(manifest)}).items():
            archive.writestr(name, content)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (damaging.cut, "is damaged"),
        (damaging.flip_bytes, "is damaged"),
        (damaging.make_folder, "cannot be read"),
        (lambda file: zipfile.ZipFile(file, "w").close(), "not a backup"),
        (lambda file: rewrite(file, format=FORMAT + 1), "newer Fusion"),
        (lambda file: rewrite(file, {"fusion.duckdb": "rubbish"}), "its database is damaged"),
        (lambda file: rewrite(file, {"inbox/../../out.csv": ""}), "not a backup"),
        (lambda file: rewrite(file, {"cache/roof/model.pickle": ""}), "not a backup"),
    ],
)
def test_a_bad_backup_gets_one_line_and_touches_nothing(home, fusion, tmp_path, spoil, cause):
    backup = backup_of(home)
    spoil(backup)
    before = files_in(tmp_path)
    result = fusion("restore", backup, "--home", home.path)
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert cause in result.err
    assert files_in(tmp_path) == before


def test_an_older_database_is_copied_as_it_is_and_a_newer_one_is_refused(home, fusion, tmp_path):
    query(home, f"UPDATE schema_version SET version = {schema.VERSION - 1}")
    Database(home.database_path).copy_to(tmp_path / "copy")
    assert check_file(tmp_path / "copy").version == schema.VERSION - 1

    query(home, f"UPDATE schema_version SET version = {schema.VERSION + 1}")
    rewrite(backup_of(home), {"fusion.duckdb": home.database_path.read_bytes()})
    assert "newer Fusion" in fusion("restore", backup_of(home), "--home", tmp_path / "new").err
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    "name", ["fusion.toml", "inbox/backup.zip", "fusion.duckdb.wal", "notes.txt", "backups"]
)
def test_a_backup_is_written_over_nothing_else(home, fusion, name):
    (home.path / "notes.txt").write_text("mine")
    before = files_in(home.path)
    assert fusion("backup", home.path / name, "--home", home.path).status == 2
    assert files_in(home.path) == before


def test_neither_a_damaged_database_nor_a_new_one_replaces_a_backup(home, fusion, tmp_path):
    backup = backup_of(home)
    content = backup.read_bytes()
    damaging.flip_bytes(home.database_path)
    assert "is damaged" in fusion("backup", backup, "--home", home.path).err
    shutil.move(home.path / "fusion.duckdb.damaged", tmp_path)
    issue(home, 2)
    assert "lacks the history" in fusion("backup", backup, "--home", home.path).err
    assert files_in(backup.parent) == {backup.name: content}
