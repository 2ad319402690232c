import errno
import os
from pathlib import Path

import pytest

from fusion_pipeline import job
from fusion_pipeline.config import Home
from fusion_pipeline.pipeline.ingest import inbox
from fusion_pipeline.pipeline.ingest.inbox import FORECASTS, PRODUCTION, WEATHER, misplaced_files
from fusion_pipeline.pipeline.stages import daily_production
from fusion_pipeline.util.text import write_atomically
from fusion_pipeline_tests.homes import BRUSSELS, site_toml, told, write_file, write_settings
from fusion_pipeline_tests.pipeline.ingest.online import rows, run_through

GOOD = "date,energy_kwh\n2025-03-10,5\n2025-03-11,6\n"


def ingest_logs(home, database):
    return job.read_source(PRODUCTION, home, database)


def stored_kwh(database):
    return rows(database, "FROM raw_inverter_logs ORDER BY file, period_start").energy_kwh.tolist()


def test_a_file_is_read_again_only_when_its_content_or_time_zone_changes(tmp_path, database):
    home = write_settings(tmp_path, 3)
    write_file(home, "production", GOOD, "2025/march.csv")
    assert ingest_logs(home, database).files_read == 1
    write_file(home, "production", GOOD, "2025/march.csv")
    assert ingest_logs(home, database).files_read == 0
    write_file(home, "production", GOOD.replace("6", "7"), "2025/march.csv")
    assert (ingest_logs(home, database).files_read, stored_kwh(database)) == (1, [5, 7])
    moved = write_settings(tmp_path, 3, site_toml(place=BRUSSELS | {"timezone": "UTC"}))
    assert ingest_logs(moved, database).files_read == 1


@pytest.mark.parametrize("settling_ns", [0, 10**12], ids=["old_file", "fresh_file"])
def test_a_file_is_read_again_when_its_hints_change(tmp_path, database, monkeypatch, settling_ns):
    monkeypatch.setattr(inbox, "SETTLING_NS", settling_ns)
    hints = "[[sites.roof.files]]\nmatch = 'data.csv'\nunit = '{}'\n"
    home = write_settings(tmp_path, 3, extra=hints.format("kWh"))
    write_file(home, "production", GOOD)
    write_file(home, "production", GOOD, "other.csv")
    ingest_logs(home, database)
    home = write_settings(tmp_path, 3, extra=hints.format("Wh"))
    assert ingest_logs(home, database).files_read == 1
    assert stored_kwh(database) == [0.005, 0.006, 5, 6]


def test_a_spoiled_file_is_reported_every_time_and_keeps_its_last_good_rows(tmp_path, database):
    home = write_settings(tmp_path, 3)
    path = write_file(home, "production", GOOD)
    ingest_logs(home, database)
    path.write_text(GOOD + "2025-03-12,7\n2025-03-13,x\n")
    message = "inbox/roof/production/data.csv: line 5, column energy_kwh: 'x' is not a number"
    [problem] = ingest_logs(home, database).problems
    assert (problem.code, problem.site) == ("file_unreadable", "roof")
    assert problem.message.startswith(message)
    assert ingest_logs(home, database).problems == [problem]
    assert stored_kwh(database) == [5, 6]
    path.unlink()
    assert (told(ingest_logs(home, database)), stored_kwh(database)) == ([], [])


def test_hidden_and_unfinished_files_are_passed_over(tmp_path, database):
    home = write_settings(tmp_path, 3)
    for name in (".DS_Store", "~$log.csv", "log.csv.part", ".git/config"):
        write_file(home, "production", "nonsense", name)
    assert ingest_logs(home, database).files == 0


@pytest.mark.parametrize(
    ("path", "site"),
    [
        ("Roof2/production/log.csv", None),
        ("log.csv", None),
        ("roof/prodution/log.csv", "roof"),
        ("roof/log.csv", "roof"),
        ("roof/production", "roof"),
    ],
)
def test_a_file_in_no_known_folder_is_a_problem(tmp_path, database, path, site):
    home = write_settings(tmp_path, 3)
    write_file(home, "weather", GOOD)
    assert misplaced_files(home) == []
    write_atomically(home.path / "inbox" / path, GOOD)
    [problem] = ingest_logs(home, database).problems
    assert (problem.code, problem.site) == ("file_misplaced", site)
    assert problem.message.startswith(f"inbox/{path} is not read. ")


def test_a_command_for_one_site_does_not_call_the_others_files_misplaced(tmp_path):
    home = write_settings(tmp_path, 3, site_toml() + site_toml("barn"))
    write_file(home, "production", GOOD, site="barn")
    assert misplaced_files(Home(home.path, home.config.only(["roof"]))) == []


@pytest.mark.parametrize("closed", ["roof/production", "roof/production/2025"])
def test_a_closed_folder_is_one_problem_and_keeps_its_rows(tmp_path, database, monkeypatch, closed):
    home = write_settings(tmp_path, 3)
    write_file(home, "production", GOOD, "2025/march.csv")
    ingest_logs(home, database)
    scandir = os.scandir

    def refusing(path):
        # Permissions would not stop root.
        if Path(path) == home.path / "inbox" / closed:
            raise PermissionError(errno.EACCES, "Permission denied")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    [line] = told(ingest_logs(home, database))
    assert line.startswith(f"roof: inbox/{closed}: cannot be opened: Permission denied.")
    assert stored_kwh(database) == [5, 6]


def test_a_link_to_a_disk_that_is_gone_keeps_its_rows(tmp_path, database):
    home = write_settings(tmp_path / "home", 3)
    folder = write_file(home, "production", GOOD).parent
    folder.symlink_to(folder.rename(tmp_path / "disk"))
    ingest_logs(home, database)
    (tmp_path / "disk").rename(tmp_path / "away")
    [line] = told(ingest_logs(home, database))
    assert ("a link to nothing" in line, stored_kwh(database)) == (True, [5, 6])


def test_an_unchanged_file_is_not_opened_and_a_change_cannot_hide(tmp_path, database, monkeypatch):
    monkeypatch.setattr(inbox, "SETTLING_NS", 0)
    home = write_settings(tmp_path, 3)
    path = write_file(home, "production", GOOD)
    write_file(home, "production", "nonsense", "bad.csv")
    errors, status = told(ingest_logs(home, database)), path.stat()
    with monkeypatch.context() as patch:
        patch.setattr(inbox, "read_bytes", None)
        assert told(ingest_logs(home, database)) == errors != []
    path.write_text(GOOD.replace("6", "7"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert (ingest_logs(home, database).files_read, stored_kwh(database)) == (1, [5, 7])


def test_saving_the_last_days_over_a_file_keeps_the_days_before_until_it_is_removed(
    tmp_path, database
):
    home = write_settings(tmp_path, 3)
    versions = [
        ("2025-03-10,5\n2025-03-11,6\n2025-03-12,1", [5, 6, 1]),
        ("2025-03-11,7\n2025-03-13,8", [5, 7, 8]),
        ("2025-03-14,spoiled", [5, 7, 8]),
        ("2025-03-14,", [5, 7, 8]),
        ("2025-03-15,9", [5, 7, 8, 9]),
    ]
    for text, expected_kwh in versions:
        path = write_file(home, "production", "date,energy_kwh\n" + text)
        ingest_logs(home, database)
        assert stored_kwh(database) == expected_kwh
    path.unlink()
    ingest_logs(home, database)
    assert stored_kwh(database) == []


def test_a_kept_row_does_not_overlap_the_new_ones(tmp_path, database):
    home = write_settings(tmp_path, 3)
    write_file(home, "production", GOOD)
    ingest_logs(home, database)
    write_file(home, "production", "period_start,energy_kwh\n2025-03-11 12:00,2")
    ingest_logs(home, database)
    assert stored_kwh(database) == [5, 2]


def test_a_new_hint_moves_a_file_s_own_rows_and_leaves_the_kept_ones(tmp_path, database):
    hints = "[[sites.roof.files]]\ndate_order = '{}'\n"
    home = write_settings(tmp_path, 3, extra=hints.format("mdy"))
    for text in (GOOD, "date,energy_kwh\n04/05/2025,7"):
        write_file(home, "production", text)
        ingest_logs(home, database)
    home = write_settings(tmp_path, 3, extra=hints.format("dmy"))
    ingest_logs(home, database)
    assert stored_kwh(database) == [5, 6, 7]


@pytest.mark.parametrize(
    ("source", "text"),
    [(WEATHER, "period_start,ghi\n{} 12:00,500"), (FORECASTS, "date,y_ai\n{},5")],
    ids=["weather", "forecasts"],
)
def test_a_forecast_that_is_saved_over_each_day_builds_a_history(tmp_path, database, source, text):
    home = write_settings(tmp_path, 3)
    for day in ("2025-03-10", "2025-03-11", "2025-03-11", "2025-03-12"):
        write_file(home, source.folder, text.format(day))
        job.read_source(source, home, database)
    assert len(rows(database, f"FROM {source.table.name}")) == 3


def test_a_row_from_a_reset_clock_is_named_and_costs_no_history(tmp_path, database, caplog):
    home = write_settings(tmp_path, 3)
    for text in (GOOD, "date,energy_kwh\n2000-01-01,1\n2025-03-12,7"):
        write_file(home, "production", text)
        ingest_logs(home, database)
    assert stored_kwh(database) == [5, 6, 7]
    assert "data.csv: line 2, column date: '2000-01-01' is from a wrong clock" in caplog.text


def test_a_hint_that_moves_a_file_s_rows_earlier_stores_no_day_twice(tmp_path, database):
    hints = "[[sites.roof.files]]\ndate_order = '{}'\n"
    home = write_settings(tmp_path, 3, extra=hints.format("mdy"))
    for text in (GOOD, "date,energy_kwh\n11/03/2025,7"):
        write_file(home, "production", text)
        ingest_logs(home, database)
    home = write_settings(tmp_path, 3, extra=hints.format("dmy"))
    ingest_logs(home, database)
    assert stored_kwh(database) == [5, 7]


def test_a_changed_evening_outdates_its_local_day_west_of_utc(tmp_path, database):
    los_angeles = {"latitude": 34, "longitude": -118, "timezone": "America/Los_Angeles"}
    home = write_settings(tmp_path, 3, site_toml(place=los_angeles))
    text = "period_start,energy_kwh\n2025-03-11 17:00,1\n2025-03-11 18:00,{}"
    write_file(home, "production", text.format(0.2))
    run_through(daily_production, home, database)
    write_file(home, "production", text.format(0.3))
    ingest_logs(home, database)
    days = rows(database, "FROM daily_production ORDER BY date")
    assert days["fingerprint"].isna().tolist() == [False, True, True]
