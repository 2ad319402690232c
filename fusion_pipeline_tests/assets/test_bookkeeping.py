from sqlalchemy import NullPool, create_engine

from fusion_pipeline.assets.bookkeeping import fewer_disk_syncs

NORMAL, FULL = 1, 2


def pragma(path, statement):
    with create_engine(f"sqlite:///{path}", poolclass=NullPool).connect() as connection:
        return connection.exec_driver_sql(f"PRAGMA {statement}").scalar()


def test_syncs_are_relaxed_only_inside_and_only_where_that_is_safe(tmp_path):
    logged, plain = tmp_path / "logged.db", tmp_path / "plain.db"
    pragma(logged, "journal_mode = WAL")
    with fewer_disk_syncs():
        assert (pragma(logged, "synchronous"), pragma(plain, "synchronous")) == (NORMAL, FULL)
        assert (tmp_path / "logged.db-wal").exists()
    assert pragma(logged, "synchronous") == FULL
    assert not (tmp_path / "logged.db-wal").exists()
