"""The same three days give the same totals, in whatever shape they are written."""

import json

import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.sources.files import selection
from fusion_pipeline.sources.files.names import unit_in
from fusion_pipeline.util.errors import InputError
from fusion_pipeline_tests.sources.files.exports import cells, xlsx
from fusion_pipeline_tests.sources.files.unseen import (
    DAILY_KWH,
    DAYS,
    HALF_HOURS,
    daily_kwh,
    lines,
    read,
    table,
)

HOURS = HALF_HOURS.resample("h", on="t")["kwh"].sum().round(4).reset_index()
BY_HOUR_AND_DAY = HOURS.pivot_table("kwh", HOURS["t"].dt.hour, HOURS["t"].dt.date)
DAYLIGHT = HALF_HOURS[HALF_HOURS["kw"] > 0]
PLAIN = table("t,x (kW)", lambda r: [r.kw])


def records(write, rows=HALF_HOURS):
    return [write(row) for row in rows.itertuples()]


def sheet_of(write, rows=HALF_HOURS):
    return cells(table("t,x (kWh)", write, rows).replace(",", ";"))


def with_line(text, number, line):
    all_lines = text.splitlines()
    return "\n".join([*all_lines[:number], line, *all_lines[number:]])


SHAPES = {
    "a range with a weekday": "Period;x (kWh)\n"
    + lines(lambda r: f"{r.t:%A, %m/%d/%Y - %I:%M%p} - {r.end:%I:%M%p};{r.kwh:.4f}"),
    "a range of two stamps": "a;x (kWh)\n"
    + lines(lambda r: f"{r.t:%d.%m.%Y %H:%M} bis {r.end:%d.%m.%Y %H:%M};{r.kwh:.4f}"),
    "a range that looks like an offset": "a;x (kWh)\n"
    + lines(lambda r: f"{r.t:%d.%m.%Y %H:%M}-{r.end:%H:%M};{r.kwh:.4f}"),
    "an offset that looks like a range": "a;x (kWh)\n"
    + lines(lambda r: f"{r.t - pd.Timedelta('9h'):%Y-%m-%d %H:%M}-07:00;{r.kwh:.4f}"),
    "a range beside a date": "a;b;x (kWh)\n"
    + lines(lambda r: f"{r.t:%d.%m.%Y;%H:%M} - {r.end:%H:%M};{r.kwh:.4f}"),
    "the end before the start": "a;b;x (kWh)\n"
    + lines(lambda r: f"{r.end:%Y-%m-%d-%X};{r.t:%Y-%m-%d-%X};{r.kwh:.4f}"),
    "a date in five columns": "a,b,c,d,e,x (kW)\n"
    + lines(lambda r: f"{r.t:%Y,%-m,%-d,%-H,%-M},{r.kw}"),
    "a date with its year last": "Tag,Monat,Jahr,Uhr,x (kW)\n"
    + lines(lambda r: f"{r.t:%d,%m,%Y,%H:%M},{r.kw}"),
    "a daily date in three columns": "year,month,day,PV (kWh)\n"
    + lines(lambda r: f"{r.t:%Y,%m,%d},{r.kwh:.4f}", DAYS),
    "hours from 1 to 24": "a,b,x (kWh)\n"
    + lines(lambda r: f"{r.t:%Y-%m-%d},{r.t.hour + 1},{r.kwh}", HOURS),
    "numbered half hours": "a,b,x (kW)\n"
    + lines(lambda r: f"{r.t:%Y-%m-%d},{r.Index % 48 + 1},{r.kw}"),
    "times without a colon": "a,b,x (kW)\n" + lines(lambda r: f"{r.t:%Y-%m-%d,%-H%M},{r.kw}"),
    "the time before the year": "a,x (kW)\n" + lines(lambda r: f"{r.t:%a %b %d %X %Y},{r.kw}"),
    "the time before the date": "a,x (kW)\n" + lines(lambda r: f"{r.t:%H:%M %d/%m/%Y},{r.kw}"),
    "an offset in brackets": "a,x (kW)\n" + lines(lambda r: f"{r.t} (UTC+02:00),{r.kw}"),
    "nanoseconds": "a,x (kW)\n" + lines(lambda r: f"{r.unix}000000000,{r.kw}"),
    "blanks between the cells": "a b x_kw\n" + lines(lambda r: f"{r.t}  {r.kw}"),
    "a row for each appliance": "t,Device ID,kWh\n"
    + lines(lambda r: f"{r.t},m,{r.load}\n{r.t},solar,{r.kwh}\n{r.t},p,{int(9 < r.t.hour < 16)}"),
    "a row for each side of the inverter": "t,n,field,value\n"
    + lines(
        lambda r: f"{r.t},{r.Index}.5,dc_w,{1050 * r.kw:.0f}\n{r.t},0.5,ac_w,{1000 * r.kw:.0f}"
    ),
    "a date as its midnight": "a,b,x (kW)\n"
    + lines(lambda r: f"{r.t:%Y-%m-%d 00:00:00,%X},{r.kw}"),
    "a stamp of digits alone": "a,x (kW)\n" + lines(lambda r: f"{r.t:%Y%m%d%H%M},{r.kw}"),
    "Unix time under any name": "a,x (kW)\n" + lines(lambda r: f"{r.unix},{r.kw}"),
    "a spreadsheet's day numbers": "a,x (kW)\n" + lines(lambda r: f"{45821 + r.Index / 48},{r.kw}"),
    "no header": lines(lambda r: f"{r.t},{r.kw} kW"),
    "days as columns": BY_HOUR_AND_DAY.rename(columns="{} (kWh)".format).to_csv() + "Total,1,1,1",
    "German days as columns": "Einheit;kWh\n"
    + BY_HOUR_AND_DAY.rename(columns="{:%d.%m.%Y}".format).to_csv(sep=";", decimal=",")
    + "Tageswert;20;8;28",
    "dates in a preamble": "Range,2025-06-13,2025-06-15\nSize,5,4.6\n" + PLAIN,
    "hours as columns": "Unit: kWh\n" + BY_HOUR_AND_DAY.rename(index="{}:00".format).T.to_csv(),
    "days as columns, and a row for each flow": "kWh,2025-06-13,2025-06-14,2025-06-15\n"
    "Solar (kWh),20,8,28\nUsed (kWh),9,12,7",
    "stacked tables": "Kk,Kulutus (kWh),Aurinko (kWh)\n6/2025,9,56\n\n"
    + table("Pv,Kulutus (Wh),Aurinko (Wh)", lambda r: [9000, 1000 * r.kwh], DAYS)
    + table("Aika,Kulutus (Wh),Aurinko (Wh)", lambda r: [r.load, 1000 * r.kwh], HALF_HOURS[96:]),
    "columns that change places": table("t,PV (kW),y (kW)", lambda r: [r.kw, 1], HALF_HOURS[:96])
    + table("t,y (kW),PV (kW)", lambda r: [1, r.kw], HALF_HOURS[96:]),
    "a remark among the rows": with_line(PLAIN, 70, "restarted,by the owner"),
    "totals in another language": PLAIN + "Yhteensä,112",
    "sheets out of order": xlsx(
        *(sheet_of(lambda r: [r.kwh], HALF_HOURS[start : start + 48]) for start in (0, 96, 48))
    ),
    "nested records": json.dumps(
        {
            "data": records(
                lambda r: {
                    "at": str(r.t),
                    "now": {"a": round(1000 * r.kw), "b": [{"c": 1000 * r.load}]},
                    "sum": {"a": r.total},
                }
            )
        }
    ),
    "pairs": json.dumps({"unit": "kW", "a": records(lambda r: [1000 * r.unix, r.kw])}),
    "values by date": json.dumps({"pv_kwh": DAILY_KWH, "load_kwh": dict.fromkeys(DAILY_KWH, 9)}),
    "a list for each column": json.dumps(
        {"a": records(lambda r: r.unix), "x_kw": records(lambda r: r.kw)}
    ),
    "a record in each line": lines(lambda r: json.dumps({"a": str(r.t), "x_kw": r.kw})),
    "Solar-Log's minutes": lines(
        lambda r: (
            f'm[mi++]="{r.t:%d.%m.%y %X}|{600 * r.kw:.0f};9;9;9|{400 * r.kw:.0f};9;9;9;9'
            f'|{1000 * r.load:.0f};9"'
        ),
        HALF_HOURS[::-1],
    ),
    "Solar-Log's days": lines(
        lambda r: f'da[dx++]="{r.t:%d.%m.%y}|{750 * r.kwh:.0f};9|{250 * r.kwh:.0f};9"', DAYS[::-1]
    ),
    "a row for each device": "a,b,c,x (kW),y (kWh)\n"
    + lines(lambda r: f"{r.t},on,1,{0.6 * r.kw},{0.6 * r.today}")
    + lines(lambda r: f"{r.t},on,2,{0.4 * r.kw},{0.4 * r.today}"),
    "daily rows of numbered devices": "a,b,PV (kWh),y (kWh)\n"
    + lines(lambda r: f"{r.t:%Y-%m-%d},1,{0.6 * r.kwh},1", DAYS)
    + lines(lambda r: f"{r.t:%Y-%m-%d},2,{0.4 * r.kwh},1", DAYS),
    "devices with clocks of their own": "a,b,x (kW)\n"
    + lines(lambda r: f"{r.t},WR1,{0.7 * r.kw}\n{r.t:%Y-%m-%d %H:%M}:07,WR2,{0.3 * r.kw}"),
    "a row for each device and their total": "a,b,x (kW),y (°C)\n"
    + lines(lambda r: f"{r.t},WR1,{0.7 * r.kw},9\n{r.t},WR2,{0.3 * r.kw},9\n{r.t},alle,{r.kw},9"),
    "a row for each flow, with its unit": "a,b,c,d\n"
    + lines(lambda r: f"{r.t},P,{r.kw},kW\n{r.t},Q,{r.sold},kW\n{r.t},R,{1000 * r.bought},W"),
    "serial numbers as names": "Unit: kW\nt,400100000001,400100000002\n"
    + lines(lambda r: f"{r.t},{0.7 * r.kw},{0.3 * r.kw}"),
    "units in the preamble": "U[V], P[W]\nt\tAC1 U\tAC1 P\tAC2 U\tAC2 P\tDC1 P\n"
    + lines(lambda r: f"{r.unix}\t230\t{500 * r.kw:.0f}\t230\t{500 * r.kw:.0f}\t{1040 * r.kw:.0f}"),
    "units that change from cell to cell": "t,x\n"
    + lines(lambda r: f"{r.t},{r.kw:.2f} kW" if r.kw > 1 else f"{r.t},{1000 * r.kw:.0f} W"),
    "empty rows that share a stamp": "t,x (kW),event\n"
    + lines(lambda r: f"{r.t},,ok\n{r.t},{r.kw},"),
    "no rows at night": table("t,x (kW)", lambda r: [r.kw], DAYLIGHT),
    "output as a negative number": table("t,x (kW),y (kW)", lambda r: [-r.kw, r.load]),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_days_totals(shape):
    assert daily_kwh(read(SHAPES[shape])) == approx(DAILY_KWH, rel=0.005)


@pytest.mark.parametrize(
    "shape",
    [
        "a range with a weekday",
        "the end before the start",
        "hours from 1 to 24",
        "numbered half hours",
    ],
)
def test_a_period_that_the_rows_state_is_not_moved(shape):
    assert read(SHAPES[shape]).intervals["period_start"].min() == pd.Timestamp("2025-06-12 22:00Z")


@pytest.mark.parametrize("shape", ["nested records", "a row for each device"])
def test_a_long_log_is_judged_by_a_sample_and_read_in_full(shape, monkeypatch):
    monkeypatch.setattr(selection, "SAMPLE_ROWS", 128)
    assert daily_kwh(read(SHAPES[shape])) == approx(DAILY_KWH, rel=0.005)


@pytest.mark.parametrize(
    ("shape", "number", "line"),
    [
        ("no rows at night", 1, "1970-01-01 01:00:07,2"),
        ("no rows at night", 50, "2000-01-01 00:03:00,2"),
        ("no rows at night", 50, "2106-02-07 06:28:15,2"),
        ("Unix time under any name", 1, "12,2"),
    ],
)
def test_a_row_from_a_wrong_clock_is_dropped_and_named(shape, number, line):
    log = read(with_line(SHAPES[shape], number, line))
    assert daily_kwh(log) == approx(DAILY_KWH, rel=0.005)
    assert log.intervals["period_start"].dt.year.unique().tolist() == [2025]
    assert f"line {number + 1}, column " in log.summary
    assert f"{line.partition(',')[0]!r} is from a wrong clock" in log.summary


def test_a_hinted_column_is_added_up_over_its_devices():
    rows = lines(lambda r: f"{r.t},east,{0.4 * r.kw},{r.load}\n{r.t},west,{0.6 * r.kw},{r.load}")
    log = read(f"a,b,x (kW),y (kW)\n{rows}", column="x")
    assert daily_kwh(log) == approx(DAILY_KWH, rel=0.005)


@pytest.mark.parametrize(
    ("label", "unit"),
    [
        *[("P (K W)", "kW"), ("e_k_wh", "kWh"), ("E [kW·h]", "kWh"), ("pvEnergyKwh", "kWh")],
        *[("kWh.first", "kWh"), ("Inverter 5 kW (W)", "W"), ("P [W] mean", "W"), ("P W AC", None)],
        *[("PeakW", None), ("P (mW)", None), ("E (kWh/kW)", None), ("wattpilot", None)],
    ],
)
def test_a_unit_is_taken_only_where_it_is_plain(label, unit):
    assert unit_in(label) == unit


def test_a_logger_s_word_counts_as_missing_and_is_named():
    log = read(PLAIN.replace(",0.0000", ",offline", 2))
    assert daily_kwh(log) == approx(DAILY_KWH, rel=0.005)
    assert log.notes[0].startswith("line 2, column x (kW): 'offline' (and 1 more) is no number")


def test_an_old_year_of_a_long_log_is_not_from_a_wrong_clock():
    log = read("date,energy_kwh\n2009-06-13,5\n2009-06-14,6\n2025-06-13,7")
    assert (len(log.intervals), log.notes) == (3, ())


def test_sheets_that_differ_for_the_same_time_are_asked_about():
    book = xlsx(sheet_of(lambda r: [0.75 * r.kwh]), sheet_of(lambda r: [0.25 * r.kwh]))
    with pytest.raises(InputError, match=r'Set column = \["Sheet1", "Sheet2"\] or "Sheet1" or'):
        read(book)
    assert daily_kwh(read(book, column=["Sheet1", "Sheet2"])) == approx(DAILY_KWH, rel=0.005)
    assert daily_kwh(read(book, column="Sheet2", match="*"))["2025-06-13"] == approx(5, rel=0.005)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,PV (kWh)\n" + "".join(f"2025-06-{day},99\n" for day in (10, 17, 24)), "one row a week"),
        ("a,PV (kWh)\nspring,1\nsummer,2", "has no dates or times such as"),
        ("a,PV (kW)\n2025-03-30 02:10,1\n2025-03-30 02:20,2", "ones that the clocks skip"),
        ("Dear owner,\nthank you.", "has no table of times and values"),
        ('Dear owner,\n"thank" you\nand goodbye.', "times and values; line 2 has a stray quote"),
        ('{"a": {"b": 1}}', "no list of records with a date or time"),
        (table("t,x (V),y (%)", lambda r: [r.kw, r.kw]), "no column looks like PV output"),
    ],
    ids=range(7),
)
def test_a_refusal_says_what_is_true_of_the_file(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
