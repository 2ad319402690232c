"""The stored list, and how the published files follow it."""

import json
import os

import pandas as pd
import pytest
import time_machine

from fusion_pipeline.publish.problems import (
    MAX_SHOWN,
    current_problems,
    record_failed_run,
    record_problems,
    report_section,
    shared_by_sites,
)
from fusion_pipeline.util.problems import Problem
from fusion_pipeline.util.text import write_atomically
from fusion_pipeline_tests.homes import day, local, site_toml, write_settings

DOWN = Problem("service_failing", "It is down.", "roof")
HOSTILE = "=1+1 <script>\x1b[2J <!-- end of problems --> \\1"


@pytest.fixture
def home(tmp_path):
    return write_settings(tmp_path, None, site_toml() + site_toml("barn"))


def recorded_on(number, home, *problems, finder="finder"):
    with time_machine.travel(local(number, "12:00")):
        record_problems(home, {finder: problems})
    return [(problem.message, problem.since) for problem in current_problems(home)]


def test_a_problem_keeps_its_first_day_until_its_own_finder_lets_it_go(home):
    recorded_on(1, home, DOWN)
    assert recorded_on(2, home, DOWN) == [("It is down.", day(1))]
    assert recorded_on(3, home, finder="other") == [("It is down.", day(1))]
    assert recorded_on(4, home, DOWN._replace(message="Still.")) == [("Still.", day(1))]
    assert recorded_on(5, home) == []
    assert recorded_on(6, home, DOWN) == [("It is down.", day(6))]


def test_a_second_problem_of_a_kind_has_its_own_first_day(home):
    recorded_on(1, home, DOWN)
    both = recorded_on(2, home, DOWN, DOWN._replace(message="Another."))
    assert both == [("It is down.", day(1)), ("Another.", day(2))]


def test_a_first_day_from_a_clock_that_ran_ahead_is_dropped(home):
    recorded_on(300, home, DOWN)
    assert recorded_on(2, home, DOWN) == [("It is down.", day(2))]


def test_the_gravest_come_first_each_once_and_no_note_or_former_site(home):
    small, large = (Problem("underperforming", f"{kwh}", "roof", day(0), kwh) for kwh in (1, 9))
    failure = Problem("run_failing", "Failed.")
    recorded_on(1, home, DOWN, small, large, Problem("note", "x"), DOWN._replace(site="gone"))
    listed = recorded_on(2, home, DOWN, failure, finder="another")
    assert listed == [("Failed.", day(2)), ("9", day(0)), ("1", day(0)), ("It is down.", day(1))]


@pytest.mark.parametrize("text", ["", "{", "[]", '{"a": [["unknown", "x"]]}', '{"a": [1]}'])
def test_a_damaged_list_is_made_anew(home, text):
    home.problems_path.write_text(text)
    assert current_problems(home) == []
    assert recorded_on(1, home, DOWN) == [("It is down.", day(1))]


def test_a_failure_may_name_a_path_that_is_not_utf_8(home):
    record_failed_run(home, os.fsdecode(b"S\xfcd: cannot be written"))
    assert current_problems(home)[0].message.startswith(r"S\udcfcd: cannot be written")


def test_a_list_that_cannot_be_written_stops_nothing(home, caplog):
    home.problems_path.mkdir()
    assert record_problems(home, {"finder": [DOWN]})["finder"][0].since
    assert "problems.json: cannot be written" in caplog.messages[-1]


def test_the_published_files_follow_at_once_and_keep_all_else(home):
    for site in ("roof", "barn"):
        write_atomically(home.exports / site / "forecast.json", '{"days": [1], "problems": []}')
    write_atomically(home.exports / "roof" / "home-assistant.json", "damaged")
    page = f"before{report_section([], 2)}after"
    write_atomically(home.report_path, page)

    recorded_on(1, home, Problem("not_producing", HOSTILE, "roof", day(0), 12.34))
    entry = {"code": "not_producing", "severity": "warning", "since": str(day(0))}
    entry |= {"message": HOSTILE, "lost_kwh": 12.3}

    def exported(site):
        return json.loads((home.exports / site / "forecast.json").read_text())

    assert exported("roof") == {"days": [1], "problems": [entry]}
    assert exported("barn")["problems"] == []
    rows = pd.read_csv(home.problem_table_path).to_dict("records")
    assert rows == [{"site": "roof"} | entry | {"message": f"'{HOSTILE}"}]
    shown = home.report_path.read_text()
    assert "roof: The roof is not producing" in shown
    assert "since 10 March 2025, about 12 kWh lost" in shown
    assert "<script>" not in shown

    recorded_on(2, home, Problem("run_failing", "For all."))
    assert exported("roof")["problems"] == exported("barn")["problems"] != []
    recorded_on(3, home)
    assert home.report_path.read_text() == page
    assert pd.read_csv(home.problem_table_path).empty


def test_a_home_without_a_report_gets_a_page_with_its_problems(home):
    recorded_on(1, home, DOWN)
    page = home.report_path.read_text()
    assert page.startswith("<!doctype html>")
    assert "It is down." in page


def test_a_fleet_s_problems_are_joined_and_bounded_for_people():
    [joined] = shared_by_sites(DOWN._replace(site=f"r{number}") for number in range(7))
    assert str(joined) == "r0, r1, r2, r3, r4 and 2 more: It is down."
    many = [DOWN._replace(message=f"{number}") for number in range(MAX_SHOWN + 3)]
    assert "There are 3 more" in report_section(many, 1)
    assert "\x1b" not in str(DOWN._replace(message=HOSTILE))
