"""Rows and headers that do not match, dates in two cells, damaged blocks and long JSON."""

import json

import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.sources.files import json_tables, sheets
from fusion_pipeline.sources.files.answers import QuestionError
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.forecasts import read_weather
from fusion_pipeline.util.errors import InputError
from fusion_pipeline_tests.sources.files.unseen import (
    DAILY_KWH,
    DAYS,
    HALF_HOURS,
    daily_kwh,
    lines,
    read,
)

RIGHT_KWH = approx(DAILY_KWH, rel=0.005)


def text(header, write, rows=HALF_HOURS):
    return f"{header}\n{lines(write, rows)}"


def with_comma(number):
    return f"{number:g}".replace(".", ",")


READABLE = {
    "further cells": text("time,power_kw", lambda r: f"{r.t},{r.kw},230.5,50"),
    "further cells from some day on": text(
        "t;PV (kW)", lambda r: f"{r.t};{r.kw}" + ";230" * (r.t.day > 13)
    ),
    "a remark now and then": text(
        "t,PV (kW)", lambda r: f"{r.t},{r.kw}" + ",grid fault" * (r.Index in (24, 25, 26, 27))
    ),
    "a control character in each row": text("t,PV (kW),x", lambda r: f"{r.t},{r.kw},ok\x03"),
    "one title for date and time": text(
        "Timestamp,Load (kW),PV (kW)", lambda r: f"{r.t:%F,%R},{r.load},{r.kw}"
    ),
    "no title for a row's number": text(
        "time,Load (kW),PV (kW)", lambda r: f"{r.Index},{r.t},{r.load},{r.kw}"
    ),
    "no title for the time": text("Load (kW),PV (kW)", lambda r: f"{r.t},{r.load},{r.kw}"),
    "a foreign title for the time": text("Aika,PV (kW)", lambda r: f"{r.t},{r.kw},{r.load}"),
    "blank titles at the end": text("time,power_kw,,", lambda r: f"{r.t},{r.kw},{r.load},7"),
    "blank titles before": text(",,,PV (kW)", lambda r: f"{r.t:%F,%R},{r.load},{r.kw}"),
    "merged titles": text(
        "Time,Load,,PV,\n,Voltage (V),Power (kW),Voltage (V),Power (kW)",
        lambda r: f"{r.t},230,{r.load},{300 + r.kw},{r.kw}",
    ),
    "month and day": text("Month,Day,Time,PV (kW)", lambda r: f"{r.t:%Y-%m,%d,%R},{r.kw}"),
    "day and month": text("Tag;Monat;PV (kWh)", lambda r: f"{r.t:%d;%b %Y};{r.kwh}", DAYS),
    "year and date": text("Year,Date,Time,PV (kW)", lambda r: f"{r.t:%Y,%m/%d,%R},{r.kw}"),
    "date and year": text("Zeit;Jahr;PV (kW)", lambda r: f"{r.t:%d.%m. %R;%Y};{r.kw}"),
    "day of the year": text("Year,DOY,Hour,PV (kW)", lambda r: f"{r.t:%Y,%j,%H%M},{r.kw}"),
    "a date with a bare comma": text("Time,PV (kW)", lambda r: f"{r.t:%b %d, %Y %R},{r.kw}"),
    "the date twice": text("Date,Timestamp,PV (kW)", lambda r: f"{r.t:%F},{r.t},{r.kw}"),
    "the date twice, and a time": text(
        "date,Day,time,PV (kW)", lambda r: f"{r.t:%F,%d.%m.%Y,%R},{r.kw}"
    ),
}


@pytest.mark.parametrize("case", READABLE)
def test_the_right_energy_is_read(case):
    assert daily_kwh(read(READABLE[case])) == RIGHT_KWH


def test_values_without_a_title_are_read_once_their_unit_is_known():
    assert daily_kwh(read(text("time,", lambda r: f"{r.t},{r.kw}"), unit="kW")) == RIGHT_KWH


@pytest.mark.parametrize(("titles", "cells"), [("", ""), (",Status", ",OK")])
def test_a_comma_that_may_mark_decimals_is_asked_about(titles, cells):
    content = text(f"time,power_kw{titles}", lambda r: f"{r.t},{with_comma(r.kw)}{cells}")
    with pytest.raises(QuestionError, match="a comma may mark decimals") as raised:
        read(content)
    assert daily_kwh(raised.value.answers[0].log) == RIGHT_KWH


def test_thousands_that_a_comma_has_split_are_refused():
    with pytest.raises(InputError, match="3 cells, where the header has 2; put its numbers in"):
        read(text("time,power_w", lambda r: f"{r.t},{1000 * r.kw:,.1f}"))


def damaged(header, block):
    """A log in which the block replaces the rows of the first night's last two hours."""
    rows = text(header, lambda r: f"{r.t},{r.kw},{r.load}").encode().splitlines(keepends=True)
    return b"".join([*rows[:45], block, *rows[49:]])


BLOCKS = {
    "zeros": b"2025-06-13 22:00:00,9" + bytes(512) + b"99,1.5\n",
    "any bytes": np.random.default_rng(1).bytes(3000) + b"\n",
    "an error page": b"<html>\n\nSorry, no data, try again\n</html>\n",
    "an error in words": b"2025-06-13 22\n2025-06-13 22\nSorry, no data, try again\n",
    "rows that are cut off": b"2025-06-13 22:00:00,9\n2025-06-13 22:30:00,9,1\n2025-06-13 2\n",
    "rows without stamps": b"2025-0#?13 22:00,9,1\n2025-06-13 2#:30,9,1\n3:00,9,1\n",
    "rows run together": b"2025-06-13 22:00:00,9,12025-06-13 22:30:00,9,1\n9,9\n",
    "a stray quote": b'2025-06-13 22:00:00,"9,1\n9,9\n',
}


@pytest.mark.parametrize("header", ["time,power_kw,x", "\ufeffZeit,Énergie PV (kW),x"])
@pytest.mark.parametrize("case", BLOCKS)
def test_a_damaged_block_is_left_out_and_named(case, header):
    log = read(damaged(header, BLOCKS[case]))
    assert daily_kwh(log) == RIGHT_KWH
    assert log.notes[0].startswith("left out as damaged: line 46")
    assert log.outputs[0].name == header.split(",")[1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (damaged("time,power_kw,x", b"2025-06-13 22:00:00,9\n"), "line 46: 2 cells"),
        (damaged("t,PV (kW),x", b"13/06/25 22:00,0,1\n06/13/25 22:30,0,1\n"), "not a date"),
        (text("t,PV (kW),x", lambda r: f"{r.t},{r.kw}" + ",1" * (r.Index % 9 < 8)), "line 10: 2 c"),
    ],
    ids=["mistyped", "two_date_orders", "all_over"],
)
def test_other_faults_are_not_taken_for_damage(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_weather_is_read_whole_or_not_at_all():
    content = damaged("period_start,ghi,wind_speed", BLOCKS["zeros"])
    with pytest.raises(InputError, match="line 46: holds binary data"):
        read_weather(File("weather.csv", content))


PAIRS = [[str(row.t), row.kw] for row in HALF_HOURS.itertuples()]
DOCUMENTS = {
    "pairs": {"unit": "kW", "pv": PAIRS},
    "by date": {"unit": "kW", "pv": dict(PAIRS)},
    "records": {"site": [{"rows": [{"t": t, "pv": {"kw": kw}} for t, kw in PAIRS]}]},
    "columns": {"time": [t for t, _ in PAIRS], "power_kw": [kw for _, kw in PAIRS]},
}


@pytest.mark.parametrize("case", DOCUMENTS)
def test_json_is_read_piece_by_piece(case, monkeypatch):
    monkeypatch.setattr(json_tables, "PIECE_CHARACTERS", 200)
    monkeypatch.setattr(sheets, "BATCH_ROWS", 50)
    content = json.dumps(DOCUMENTS[case], indent=1)
    assert isinstance(json_tables.parse(content), json_tables.LongObject)
    assert daily_kwh(read(content)) == RIGHT_KWH
    with pytest.raises(InputError, match="not valid JSON"):
        read(content[:-300])


def test_json_beyond_the_limit_is_refused_before_it_is_parsed(monkeypatch):
    monkeypatch.setattr(sheets, "MAX_CELLS_IN_MEMORY", 2 * len(PAIRS) - 1)
    with pytest.raises(InputError, match="more than the limit of 287 cells"):
        read(json.dumps(PAIRS) + " and no JSON")
