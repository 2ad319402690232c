"""A damaged database or log is named and kept, and the home says how to go on."""

import os
from contextlib import suppress

import duckdb
import pytest

from fusion_pipeline.store.database import Database
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline_tests import damaging
from fusion_pipeline_tests.damaging import files_in, issue, issued, leave_wal
from fusion_pipeline_tests.homes import query


@pytest.fixture
def home(tmp_path, tmp_path_factory):
    return damaging.copy_of(damaging.small_home, tmp_path, tmp_path_factory)


def flip_a_block_of_rows(path):
    """The file still opens: only a read of the issued forecasts meets the damage."""
    with duckdb.connect(str(path)) as connection:
        query = "SELECT max(block_id) FROM pragma_storage_info('issued_forecasts')"
        [(block,)] = connection.execute(query).fetchall()
    content = bytearray(path.read_bytes())
    content[3 * 4096 + block * 2**18 + 100] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize("damage", [damaging.empty, damaging.garble, flip_a_block_of_rows])
def test_a_damaged_database_is_kept_and_nothing_goes_on_without_it(home, damage):
    damage(home.database_path)
    content = home.database_path.read_bytes()
    message = r"is kept as fusion\.duckdb\.damaged\. .*`fusion restore \S*fusion-00001-"
    for use in (issued, lambda home: issue(home, 2), issued):
        with pytest.raises(FusionError, match=message):
            use(home)
    assert (home.path / "fusion.duckdb.damaged").read_bytes() == content
    assert not home.database_path.exists()


def test_a_cut_database_is_not_written_to_and_its_log_stays_with_it(home):
    # The lost end holds only these rows, so DuckDB itself would open the file and write to it.
    query(home, "CREATE TABLE ballast AS SELECT hash(range) FROM range(400000)")
    for number in (2, 3):
        issue(home, number)
    wal = leave_wal(home.database_path, "CREATE TABLE last_write (number INTEGER)")
    os.truncate(home.database_path, home.database_path.stat().st_size - 1000)
    contents = [home.database_path.read_bytes(), wal.read_bytes()]
    with pytest.raises(FusionError, match="is damaged"), Database(home.database_path).writing():
        pass
    files = files_in(home.path)
    assert [files["fusion.duckdb.damaged"], files["fusion.duckdb.damaged.wal"]] == contents


def test_damage_counts_even_if_an_inner_read_passes_over_it(home):
    flip_a_block_of_rows(home.database_path)
    with (
        pytest.raises(FusionError, match="is damaged"),
        Database(home.database_path).reading(),
        suppress(duckdb.Error),
    ):
        issued(home)


def test_a_sound_file_is_not_blamed_for_the_damage_of_another(home):
    with pytest.raises(FusionError, match="Corrupt"), Database(home.database_path).reading():
        raise duckdb.Error("Corrupt database file")
    assert issued(home) == [1]


def test_the_home_starts_anew_once_the_owner_has_moved_the_file(home, tmp_path, caplog):
    damaging.make_folder(home.database_path)
    with pytest.raises(FusionError, match=r"move fusion\.duckdb\.damaged out of the home"):
        issue(home, 2)
    (home.path / "fusion.duckdb.damaged").rename(tmp_path / "elsewhere")
    issue(home, 2)
    assert issued(home) == [2]
    assert "starts anew. `fusion restore" in caplog.text


def take_from_another_database(wal):
    leave_wal(wal.with_name("other.duckdb"), "CREATE TABLE other AS SELECT 1").replace(wal)


@pytest.mark.parametrize("damage", [damaging.cut, damaging.garble, take_from_another_database])
def test_a_damaged_log_is_kept_and_costs_only_its_own_write(home, damage, caplog):
    earlier = home.path / "fusion.duckdb.wal.damaged"
    earlier.write_text("an earlier one")
    wal = leave_wal(home.database_path)
    damage(wal)
    content = wal.read_bytes()
    issue(home, 2)
    assert issued(home) == [1, 2]
    assert "is kept as fusion.duckdb.wal.damaged-2" in caplog.text
    assert (home.path / "fusion.duckdb.wal.damaged-2").read_bytes() == content
    assert earlier.read_text() == "an earlier one"


def test_a_sound_log_is_taken_over_without_a_word(home, caplog):
    leave_wal(home.database_path)
    issue(home, 2)
    assert (issued(home), caplog.text) == ([1, 1, 2], "")
