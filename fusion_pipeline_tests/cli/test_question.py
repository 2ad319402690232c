"""`fusion inspect` asks once, and the answer has the log read in every run."""

import io
import re
import sys

import pytest

from fusion_pipeline import job
from fusion_pipeline.config import FileHints, Home
from fusion_pipeline.config.home import append_hints
from fusion_pipeline.pipeline.ingest.inbox import PRODUCTION
from fusion_pipeline.store.database import Database
from fusion_pipeline.util.errors import InputError
from fusion_pipeline_tests.homes import query, told, write_file, write_settings
from fusion_pipeline_tests.sources.files.unseen import table

TWO_ROOFS = table('t,Talo (kW),"La""to [kW]"', lambda r: [0.25 * r.kw, 0.75 * r.kw])
COMMENT = "# The owner's words.  \n"


@pytest.fixture
def home(tmp_path):
    return write_settings(tmp_path, 3, extra=f"{COMMENT}[fusion] # and more")


@pytest.fixture
def log(home):
    return write_file(home, "production", TWO_ROOFS, "both [1] 2025-06.csv")


@pytest.fixture
def inspect_in_a_terminal(fusion, monkeypatch):
    def inspect(typed, *arguments):
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        for stream in (sys.stdin, sys.stderr):
            monkeypatch.setattr(stream, "isatty", lambda: True, raising=False)
        return fusion("inspect", *arguments, "--format", "csv")

    return inspect


def stored_kwh(home):
    home = Home.load(home.path)
    assert told(job.read_source(PRODUCTION, home, Database(home.database_path))) == []
    return round(query(home, "FROM raw_inverter_logs")["energy_kwh"].sum())


def test_the_choice_is_shown_taken_and_saved_below_the_owner_s_lines(
    home, log, inspect_in_a_terminal
):
    settings = home.path / "fusion.toml"
    before = settings.read_bytes()
    next_month = write_file(home, "production", TWO_ROOFS, "both [1] 2025-07.csv")
    result = inspect_in_a_terminal("9\n2\ny\n", log, next_month, "--home", home.path)

    assert result.status == 0
    assert re.search(
        r"  2  _{6}▁.{4,8}█.{4,8}▁_{3}  14.0 kWh a day, 2025-06-13 to 2025-06-15", result.err
    )
    assert result.err.count("Open: several columns") == 1
    assert result.out.startswith("date,energy_kwh,is_usable,reason\n2025-06-13,15.000,")
    assert settings.read_bytes().startswith(before)
    assert stored_kwh(home) == 2 * 42


@pytest.mark.parametrize(("typed", "status"), [("1\nn\n", 0), ("1\n", 0), ("0\n", 2), ("", 2)])
def test_nothing_is_saved_without_a_yes(home, log, inspect_in_a_terminal, typed, status):
    before = (home.path / "fusion.toml").read_bytes()
    assert inspect_in_a_terminal(typed, log, "--home", home.path).status == status
    assert (home.path / "fusion.toml").read_bytes() == before


def test_outside_a_terminal_the_printed_block_has_the_log_read(home, log, fusion):
    result = fusion("inspect", log, "--home", home.path, "--format", "csv")
    assert (result.status, result.out) == (2, "")
    [block] = re.findall(r"(?ms)^\[\[sites\.roof\.files.*?\n\n", result.err)
    with (home.path / "fusion.toml").open("a") as settings:
        settings.write(f"\n{block}")
    assert stored_kwh(home) == 56


def test_a_block_keeps_the_file_s_line_ends(tmp_path):
    settings = tmp_path / "fusion.toml"
    settings.write_bytes(b'[sites."a b"]\r\n')
    append_hints(settings, "a b", FileHints(unit="W"))
    assert settings.read_bytes() == b'[sites."a b"]\r\n\r\n[[sites."a b".files]]\r\nunit = "W"\r\n'


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"sites.roof = { latitude = 1 }", "in one line"),
        ("[sites.roof] # Süd".encode("cp1252"), "not UTF-8"),
        (b'sites_file = "sites.csv"', "must move here"),
    ],
)
def test_settings_that_a_block_would_spoil_are_left_alone(tmp_path, content, cause):
    settings = tmp_path / "fusion.toml"
    settings.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        append_hints(settings, "roof", FileHints(unit="W"))
    assert settings.read_bytes() == content


def test_the_block_of_a_named_inverter_matches_no_other_number(tmp_path, fusion):
    home = write_settings(tmp_path, 3, extra="[[sites.roof.files]]\ninverter = 'barn'")
    log = write_file(home, "production", TWO_ROOFS, "2041.csv")
    assert 'match = "production/2041.csv"' in fusion("inspect", log, "--home", home.path).err
