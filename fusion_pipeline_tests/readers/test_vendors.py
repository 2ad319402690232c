"""One made-up day, written as each vendor writes it."""

import io
import json
import re
from contextlib import suppress
from datetime import datetime

import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from fusion_pipeline.analysis.inspection import inspect_logs
from fusion_pipeline.config import FileHints
from fusion_pipeline.errors import InputError
from fusion_pipeline.readers import sheets
from fusion_pipeline.readers.file import File
from fusion_pipeline.readers.production import read_log

ZONE = "Europe/Brussels"
# Quarter hours that rise to 4 kW and fall again: 16 kWh, on a day that could be the 6th of May.
TIMES = pd.date_range("2025-06-05", periods=96, freq="15min")
KW = pd.Series([max(0, 4 - abs(n - 54) / 4) for n in range(96)], TIMES)
SO_FAR_KWH = (KW / 4).cumsum()


def rows(pattern, times=TIMES, **scale):
    """A line for each quarter hour, with t, kw, w, wh, today and total."""
    return "".join(
        pattern.format(
            t=t,
            u=t - pd.Timedelta("2h"),
            kw=kw,
            w=round(1000 * kw),
            wh=250 * kw,
            today=kwh,
            total=7000 + kwh,
        )
        + "\n"
        for t, kw, kwh in zip(times, KW, SO_FAR_KWH, strict=True)
    )


def cells(text):
    return [line.split(";") for line in text.splitlines()]


def xlsx(*tables):
    book = openpyxl.Workbook()
    for table in tables:
        sheet = book.create_sheet()
        for row in table:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def xls(table):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for y, row in enumerate(table):
        for x, cell in enumerate(row):
            sheet.write(y, x, cell)
    book.save(content := io.BytesIO())
    return content.getvalue()


def read(content, name="export.csv", kwp=None, **hints):
    content = content.encode() if isinstance(content, str) else content
    return read_log(File(name, content, ZONE, FileHints(**hints), kwp))


def total_kwh(*logs):
    return inspect_logs(list(logs), ZONE, None)["energy_kwh"]["2025-06-05"]


def explorer(serial):
    return (
        f"sep=;\nVersion CSV1|Decimalpoint dot\n\n;SN: {serial};SN: {serial}\n;SB 4000;SB 4000\n"
        f";{serial};{serial}\n;Total yield;Power\n;Counter;Analog\ndd/MM/yyyy hh:mm tt;kWh;kW\n"
    ) + rows("{t:%d/%m/%Y %I:%M %p};{total:.3f};{kw:.3f}")


GROWATT = "Serial number,Time,Status,Ppv(W),Pac(W),EacToday(kWh),EacTotal(kWh)\n"
HISTORY = "entity_id,state,last_changed\n"
EXPORTS = {
    "SMA Sunny Explorer": explorer(2100000001).encode("utf-16"),
    "SMA Sunny Explorer, German, two inverters": "sep=;\nVersion CSV1|Decimalpoint comma\n\n"
    ";SN: 2100000001;SN: 2100000001;SN: 2100000002;SN: 2100000002\n"
    ";Gesamtertrag;Tagesertrag;Gesamtertrag;Tagesertrag\n;Counter;Analog;Counter;Analog\n"
    "dd.MM.yyyy;kWh;kWh;kWh;kWh\n05.06.2025;7010,000;10,000;506,000;6,000\n",
    "SMA Sunny Explorer or SBFspot, bare": "dd/MM/yyyy HH:mm;kWh;kW\n"
    + rows("{t:%d/%m/%Y %H:%M};{total:.3f};{kw:.3f}"),
    "SMA Sunny Explorer or SBFspot, no header": rows("{t:%d.%m.%Y %H:%M:%S};{total:.3f};{kw:.3f}"),
    "SMA inverter web page": "sep=,\nVersion CSV3\n\n,Metering.GridMs.TotWhOut,Metering.TotWhOut\n"
    ",Analog,Analog\nDD.MM.YYYY hh:mm:ss,[Wh],[Wh]\n"
    "05.06.2025 00:00:00,NaN,1000\n06.06.2025 00:00:00,5,17000\n07.06.2025 00:00:00,9,18000\n",
    "SMA Sunny Portal": '\ufeff"Plant";"Roof"\n"Start";"06/05/2025"\n"Time zone";"Etc/UTC"\n\n'
    '"Time period";"Grid feed-in [W]";"Total generation [W]";"PV generation [W]"\n'
    + rows('"{u:%m/%d/%Y %I.%M %p}";"-";"9,999";"{w:,}"'),
    "SMA Sunny Portal, classic": " ;Total consumption / Mean values [W];"
    "PV power generation / Mean values [kW]  \n"
    + rows('"=""{t:%H:%M}""";1;{kw}', TIMES + pd.Timedelta("15min")),
    "Fronius": xlsx(
        [
            ["Datum und Uhrzeit", "Energie MPP1 | Symo 5.0", "Energie | Symo 5.0"],
            ["[dd.MM.yyyy HH:mm]", "[Wh]", "[Wh]"],
            *([f"{t:%d.%m.%Y %H:%M}", 100 * kw, 250 * kw] for t, kw in KW.items()),
        ]
    ),
    "Fronius, a total beside its parts": "Date and time,Energy per inverter | Symo,"
    "Energy per inverter per kWp | Symo,Energy per inverter | Primo,Total system\n"
    "[MM/dd/yyyy],[kWh],[kWh/kWp],[kWh],[kWh]\n06/05/2025,9,2,7,16\n",
    "Fronius, parts alone": "Date and time,Energy per inverter | Symo,"
    "Energy per inverter per kWp | Symo,Energy per inverter | Primo\n"
    "[dd.MM.yyyy],[kWh],[kWh/kWp],[kWh]\n05.06.2025,9,2,7\n",
    "SolarEdge": "Time,System Production (W),Solar Production (W)\n"
    + rows('{t:%m/%d/%Y %H:%M},"1","{w}"'),
    "SolarEdge, JSON": json.dumps(
        {
            "energyDetails": {
                "unit": "Wh",
                "meters": [
                    {
                        "type": name,
                        "values": [
                            {"date": f"{t} CEST+0200", "value": wh * kw or None}
                            for t, kw in KW.items()
                        ],
                    }
                    for name, wh in (("Consumption", 9), ("Production", 250))
                ],
            }
        }
    ),
    "SolarEdge, with thousands": 'Time,Energie (Wh)\n05.06.2025,"16.000"\n',
    "Enphase": 'Date/Time,Energy Produced (Wh),Energy Consumed (Wh)\n06/05/2025,"16,000","4,233"\n'
    'Total,"16,000","4,233"\n',
    "Enphase, with offsets": "Date/Time,Energy Produced (Wh)\n" + rows("{t} +0200,{wh}"),
    "Huawei": xlsx(
        [
            ["Plant Report_Roof"],
            [
                "Statistical Period",
                "Theoretical Yield (kWh)",
                " Inverter Yield (kWh)",
                "Total Yield (kWh)",
            ],
            [datetime.fromisoformat("2025-06-05"), 20, 16, 7016],
            [datetime.fromisoformat("2025-06-06"), 20, 1.272, 7017.272],
        ]
    ),
    "Growatt": xls(
        cells("Inverter;AB12\nRange;2025-06-05;2025-06-06\n" + GROWATT.replace(",", ";"))
        + cells(rows("AB12;{t};Normal;9999;{w};{today:.1f};{total:.1f}"))
    ),
    "Growatt, older": "Serial number,Time,Status,Eac_today(kWh)\n"
    + rows("AB12,{t},Normal,{today}"),
    "GoodWe": xls(
        cells("Historical Data\nSN;5000ABC123\nTime;Working Mode;Power(W);Total Generation(kWh)")
        + cells(rows("{t:%Y.%m.%d %H:%M:%S};Normal;{w};{total:.1f}").replace(";7008.5", ";0.0"))[
            30:80
        ]
    ),
    "Solarman, with rows left out": "Plant Name,Updated Time,Time Zone,Production Power(W)\n"
    + "".join(
        line
        for n, line in enumerate(rows("Roof,{t:%Y/%m/%d %H:%M},UTC+01:00,{w}").splitlines(True))
        if n % 4 != 1
    ),
    "Tesla": "Date time,Home (kW),Solar (kW),Powerwall (kW)\n"
    + rows("{t:%Y-%m-%dT%X}+02:00,1,{kw},0"),
    "PVOutput": ";".join(rows("{t:%Y%m%d,%H:%M},{today}e3,NaN,{w},NaN").split()[::-1]),
    "PVOutput, daily": "20250606,900,0.2,0,0,NaN,NaN,Fine;20250605,16000,3.2,0,0,4000,13:30,Fine",
    "Home Assistant history": HISTORY
    + rows("sensor.grid_import_kwh,{today},{u:%Y-%m-%dT%X}.123Z")
    + rows("sensor.pv_energy_kwh,{total},{u:%Y-%m-%dT%X}.123Z").replace("7008.5", "unavailable"),
    "Home Assistant energy dashboard": "entity_id,type,unit,2025-06-04T22:00:00.000Z,"
    "2025-06-05T22:00:00.000Z\nsensor.grid,grid_consumption,kWh,3,3\n"
    "sensor.east,solar_production,kWh,9,1\nsensor.west,solar_production,kWh,7,\n",
    "unknown, with date and time apart": "Datum;Uhrzeit;Netzbezug [W];Solarproduktion [W]\n"
    + rows("{t:%d.%m.%Y;%H:%M};7;{w}"),
    "unknown, with units in its cells": "Day,Generated\n"
    "5 Jun 2025,16kWh\n6 Jun 2025,3kWh\n7 Jun 2025,9kWh\n",
}


@pytest.mark.parametrize("title", EXPORTS)
def test_each_export_gives_the_day_s_total(title):
    log = read(EXPORTS[title], "Energy_Balance_2025_06_05.csv")
    assert log.vendor.startswith(title.partition(",")[0])
    assert total_kwh(log) == approx(16, rel=0.005)


@settings(max_examples=150)
@given(
    st.sampled_from([x for x in EXPORTS.values() if isinstance(x, str)]),
    st.randoms(use_true_random=True),
)
def test_a_damaged_export_is_read_or_refused_but_never_crashes(text, random):
    parts = re.split(r"([\n;, :])", text)[: random.choice([30, 90, 600])]
    for _ in range(random.randint(1, 4)):
        at = random.randrange(len(parts))
        parts[at] = random.choice(["", "\n", ";", ",", '"', "-", "0", "1e999", *parts[:40]])
    with suppress(InputError):
        days = inspect_logs([read("".join(parts), "2025_06_05.csv")], ZONE, None)
        assert not (days["energy_kwh"] < 0).any()


def test_inverters_add_up_by_serial_number_and_never_twice():
    first, second = read(explorer(2100000001)), read(explorer(2100000002))
    portal = read("date,energy_kwh\n2025-06-05,32")
    assert total_kwh(first, first) == approx(16)
    assert total_kwh(first, second, first) == total_kwh(first, portal, second) == approx(32)
    both = GROWATT + "".join(rows(x + ",{t},Normal,1,{w},{today},{total}") for x in ("A1", "B2"))
    assert total_kwh(read(both)) == approx(32)
    named = [read(EXPORTS["Tesla"], inverter=name) for name in ("house", "barn", "barn")]
    assert total_kwh(*named) == approx(32)


def test_a_further_sheet_adds_days_but_not_a_summary_of_the_first():
    quarters = cells("period_start;power_kw\n" + rows("{t};{kw}"))
    days = cells("date;energy_kwh\n2025-06-05;16\n2025-06-06;3")
    log = read(xlsx([["Notes"]], quarters, days))
    assert log.intervals["energy_kwh"].sum() == approx(19)


def test_home_assistant_s_hourly_statistics_are_read_at_the_hour_s_end():
    text = HISTORY + "".join(f"sensor.pv,{900 + n},2025-06-05T{10 + n}:00:00Z\n" for n in range(3))
    starts = read(text, unit="kWh").intervals["period_start"]
    assert starts.dt.hour.tolist() == [11, 12]


POWER_SENSOR = HISTORY + rows("sensor.roof,{w},{u:%Y-%m-%dT%X}Z")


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
        ("time,x\n" + rows("{t},{kw}"), "no column looks like", {"column": "X", "unit": "kW"}),
        ("time,pv\n" + rows("{t},{wh}"), "Set kind", {"kind": "energy", "unit": "Wh"}),
        ("time,PV1 (kW),PV2 (kW)\n" + rows("{t},{kw},0"), "several columns", {"column": "PV*"}),
        ("date,energy_kwh\n05/06/2025,16", 'date_order = "dmy" or "mdy"', {"date_order": "dmy"}),
        ("date;energy_kwh\n2025-06-05;16.000", "Set decimal_mark", {"decimal_mark": "."}),
        ('date,energy_kwh\n2025-06-05,"16,000"', "decimals or thousands", {"kwp": 5}),
    ],
)
def test_a_doubt_is_named_and_a_setting_settles_it(text, message, hints):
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
