import signal
import threading
from contextlib import suppress

import duckdb
import pytest

from fusion_pipeline.store import schema
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.files import (
    FileKey,
    FileRecord,
    file_records,
    forget_files,
    record_files,
)
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline_tests.homes import held_by_another_process


@pytest.fixture
def database(tmp_path):
    database = Database(tmp_path / "it's.duckdb")
    with database.writing() as session:
        record_files(
            session, "weather", {FileKey("roof", "a.csv"): FileRecord("digest", None, None)}
        )
    return database


def files(database):
    with database.reading() as session:
        return [key.name for key in file_records(session, "weather", ["roof"])]


def test_reading_creates_nothing(tmp_path):
    assert files(Database(tmp_path / "fusion.duckdb")) == []
    assert list(tmp_path.iterdir()) == []


def test_an_interrupted_write_is_undone(database):
    with pytest.raises(KeyboardInterrupt), database.writing() as session:
        forget_files(session, "weather", [FileKey("roof", "a.csv")])
        raise KeyboardInterrupt
    assert files(database) == ["a.csv"]


def test_a_newer_schema_is_refused_untouched(database):
    with duckdb.connect(str(database.path)) as connection:
        connection.execute("UPDATE schema_version SET version = ?", [schema.VERSION + 1])
    before = database.path.read_bytes()
    with pytest.raises(FusionError, match="Upgrade Fusion"), database.writing():
        pass
    assert database.path.read_bytes() == before


def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "fusion.duckdb").write_text("something else")
    with pytest.raises(FusionError, match=r"fusion\.duckdb"):
        files(Database(tmp_path / "fusion.duckdb"))


def test_the_wait_for_another_program_is_bounded(database, monkeypatch):
    monkeypatch.setattr("fusion_pipeline.store.connection.CONNECTION_WAIT_S", 0.2)
    with held_by_another_process(database.path), pytest.raises(FusionError, match="kept it open"):
        files(database)
    assert files(database) == ["a.csv"]


def add(database, name):
    with database.writing() as session:
        record_files(session, "weather", {FileKey("roof", name): FileRecord()})


def test_a_write_within_a_read_is_stored_and_seen_by_it(database):
    with database.reading() as session:
        session.execute("FROM inbox_files, range(100000)").fetchone()
        add(Database(database.path), "b.csv")
        assert session.count(schema.INBOX_FILES) == 2
    assert files(database) == ["a.csv", "b.csv"]


@pytest.mark.parametrize("is_scratch", [False, True])
def test_what_lies_within_a_write_is_part_of_it(database, is_scratch):
    if is_scratch:
        database = database.scratch_copy()
    with pytest.raises(ZeroDivisionError), database.writing():
        add(database, "b.csv")
        assert files(database) == ["a.csv", "b.csv"]
        with suppress(ZeroDivisionError), database.writing():
            raise ZeroDivisionError
    assert files(database) == ["a.csv"]


def test_a_thread_may_hold_two_files_and_take_its_lock_again(database, tmp_path):
    other = Database(tmp_path / "other.duckdb")
    with database.write_lock(), Database(database.path).write_lock(), database.reading():
        add(other, "b.csv")
        assert (files(database), files(other)) == (["a.csv"], ["b.csv"])


def test_a_stop_during_a_query_is_no_failure(tmp_path):
    stop = threading.Timer(0.05, signal.raise_signal, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt), Database(tmp_path / "x.duckdb").writing() as session:
        stop.start()
        session.execute("SELECT sum(hash(range)) FROM range(100_000_000_000)")
