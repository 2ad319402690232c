"""Vendors' exports give their day's total, or a message that says what is needed."""

import pytest
from pytest import approx

from fusion_pipeline.config import FileHints
from fusion_pipeline.evaluation.inspection import inspect_logs
from fusion_pipeline.sources.files import sheets
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.production import read_log
from fusion_pipeline.sources.meters.meter import Roof
from fusion_pipeline.util.errors import InputError
from fusion_pipeline_tests.sources.files.exports import (
    EXPORTS,
    GROWATT,
    HISTORY,
    cells,
    explorer,
    rows,
    xlsx,
)

ZONE = "Europe/Brussels"


def read(content, name="export.csv", kwp=None, **hints):
    content = content.encode() if isinstance(content, str) else content
    # The made-up day has eight hours of sun, as one far in the south has in June.
    roof = Roof(-50, 4.4, kwp) if kwp else None
    return read_log(File(name, content, ZONE, FileHints(**hints), roof))


def total_kwh(*logs):
    """The energy of the made-up day, from these logs together."""
    return inspect_logs([log.intervals for log in logs], ZONE, None)["energy_kwh"]["2025-06-05"]


@pytest.mark.parametrize("title", EXPORTS)
def test_each_export_gives_the_day_s_total(title):
    log = read(EXPORTS[title], "Energy_Balance_2025_06_05.csv")
    assert log.vendor.startswith(title.partition(",")[0])
    assert total_kwh(log) == approx(16, rel=0.005)


def test_inverters_add_up_by_serial_number_and_never_twice():
    first = read(explorer(2100000001))
    second = read(explorer(2100000002))
    portal = read("date,energy_kwh\n2025-06-05,32")
    assert total_kwh(first, first) == approx(16)
    assert total_kwh(first, second, first) == total_kwh(first, portal, second) == approx(32)
    after_serial = ",{t},Normal,1,{w},{today},{total}"
    both = GROWATT + rows("A1" + after_serial) + rows("B2" + after_serial)
    assert total_kwh(read(both)) == approx(32)
    named = [read(EXPORTS["Tesla"], inverter=name) for name in ("house", "barn", "barn")]
    assert total_kwh(*named) == approx(32)


def test_a_further_sheet_adds_days_but_not_a_summary_of_the_first():
    quarters = cells("period_start;power_kw\n" + rows("{t};{kw}"))
    days = cells("date;energy_kwh\n2025-06-05;16\n2025-06-06;3")
    log = read(xlsx([["Notes"]], quarters, days))
    assert log.intervals["energy_kwh"].sum() == approx(19)


def test_home_assistant_s_hourly_statistics_are_read_at_the_hour_s_end():
    text = HISTORY + (
        "sensor.pv,900,2025-06-05T10:00:00Z\n"
        "sensor.pv,901,2025-06-05T11:00:00Z\n"
        "sensor.pv,902,2025-06-05T12:00:00Z\n"
    )
    starts = read(text, unit="kWh").intervals["period_start"]
    assert starts.dt.hour.tolist() == [11, 12]


POWER_SENSOR = HISTORY + rows("sensor.roof,{w},{utc:%Y-%m-%dT%X}Z")
TWO_ROOFS = "date,PV barn (kWh),PV shed (kWh)\n2025-06-04,20,9\n2025-06-05,11,5\n2025-06-06,30,12"


@pytest.mark.parametrize(
    ("text", "message", "hints"),
    [
        (POWER_SENSOR, 'Set unit = "W" or "kW"', {"unit": "W"}),
        (POWER_SENSOR, "does not say its unit", {"kwp": 5}),
        (
            POWER_SENSOR.replace("roof", "grid"),
            "Set column",
            {"column": "sensor.grid", "unit": "W"},
        ),
        ("time,x\n" + rows("{t},{kw}"), 'Set unit = "kW" or', {"column": "X", "unit": "kW"}),
        ("time,pv\n" + rows("{t},{wh}"), 'Set unit = "Wh" or', {"unit": "Wh"}),
        ("date,pv (kWh)\n2025-06-05,16\n2025-06-06,17", "Set kind", {"kind": "energy"}),
        (TWO_ROOFS, "several columns", {"column": "PV*"}),
        ("date,energy_kwh\n05/06/2025,16", 'date_order = "dmy" or "mdy"', {"date_order": "dmy"}),
        ("date;energy_kwh\n2025-06-05;16.000", "Set decimal_mark", {"decimal_mark": "."}),
        ('date,energy_kwh\n2025-06-05,"16,000"', "decimals or thousands", {"kwp": 5}),
    ],
)
def test_an_ambiguity_is_named_and_a_setting_settles_it(text, message, hints):
    with pytest.raises(InputError, match=message):
        read(text)
    assert total_kwh(read(text, **hints)) == approx(16)


def test_a_hint_overrules_the_file_only_with_match():
    text = "date,energy_kwh\n2025-06-05,16000"
    assert total_kwh(read(text, unit="Wh")) == approx(16000)
    assert total_kwh(read(text, unit="Wh", match="*.csv")) == approx(16)
    with pytest.raises(InputError, match="has no column 'pv'"):
        read(text, column="pv", match="*.csv")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,energy_kwh\n2025-01-01,90\n2025-02-01,95\n2025-03-01,99", "one row a month"),
        ("date,energy_kwh\n01/01/2025,90\n01/02/2025,95\n01/03/2025,99", "date_order"),
        ("<html><table>", "is HTML or XML"),
        ('{"energy": {"values": [', "not valid JSON"),
        (EXPORTS["Huawei"][:900], "not a readable xls or xlsx file"),
        (EXPORTS["SMA Sunny Portal, classic"], "no date; put one in its name"),
        ("Plant Name,Updated Time,Production(kWh)\nA,2025/06/05,1\nB,2025/06/05,2", '"A" or "B"'),
        ("time,power_w\n" + "2025-06-05 12:00,1\n" * 200, "more than the limit of 150 rows"),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_is_refused(content, message, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_ROWS", 150)
    with pytest.raises(InputError, match=message):
        read(content)
