"""One made-up day, written as each vendor writes it."""

import io
import json
from datetime import datetime

import openpyxl
import pandas as pd
import xlwt

# The power rises to 4 kW and falls again, which makes 16 kWh. The date could be the 6th of May.
TIMES = pd.date_range("2025-06-05", periods=96, freq="15min")
KW = pd.Series([max(0, 4 - abs(quarter - 54) / 4) for quarter in range(96)], TIMES)
SO_FAR_KWH = (KW / 4).cumsum()


def rows(pattern, times=TIMES):
    """A line for each quarter hour, from a pattern with the fields below. `t` is local time."""
    lines = []
    for time, kw, so_far_kwh in zip(times, KW, SO_FAR_KWH, strict=True):
        line = pattern.format(
            t=time,
            utc=time - pd.Timedelta("2h"),
            kw=kw,
            w=round(1000 * kw),
            wh=250 * kw,
            today=so_far_kwh,
            total=7000 + so_far_kwh,
        )
        lines.append(line + "\n")
    return "".join(lines)


def without_every_fourth_line(text):
    lines = text.splitlines(keepends=True)
    del lines[1::4]
    return "".join(lines)


def cells(text):
    return [line.split(";") for line in text.splitlines()]


def saved(book):
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def xlsx(*tables):
    book = openpyxl.Workbook()
    for table in tables:
        sheet = book.create_sheet()
        for row in table:
            sheet.append(row)
    return saved(book)


def xls(table):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row_number, row in enumerate(table):
        for column_number, cell in enumerate(row):
            sheet.write(row_number, column_number, cell)
    return saved(book)


def explorer(serial):
    """The day as SMA Sunny Explorer exports it for one inverter."""
    return (
        f"sep=;\nVersion CSV1|Decimalpoint dot\n\n;SN: {serial};SN: {serial}\n;SB 4000;SB 4000\n"
        f";{serial};{serial}\n;Total yield;Power\n;Counter;Analog\ndd/MM/yyyy hh:mm tt;kWh;kW\n"
    ) + rows("{t:%d/%m/%Y %I:%M %p};{total:.3f};{kw:.3f}")


def solaredge_meter(meter_type, wh_per_kw):
    """One meter in an answer of SolarEdge's API, which gives null in place of zero."""
    values = [
        {"date": f"{time} CEST+0200", "value": wh_per_kw * kw if kw > 0 else None}
        for time, kw in KW.items()
    ]
    return {"type": meter_type, "values": values}


def goodwe_rows():
    """The daylight rows, in one of which the lifetime counter drops to zero."""
    text = rows("{t:%Y.%m.%d %H:%M:%S};Normal;{w};{total:.1f}").replace(";7008.5", ";0.0")
    return cells(text)[30:80]


GROWATT = "Serial number,Time,Status,Ppv(W),Pac(W),EacToday(kWh),EacTotal(kWh)\n"
HISTORY = "entity_id,state,last_changed\n"
# Each title begins with the name of the vendor that must be recognised.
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
    + rows('"{utc:%m/%d/%Y %I.%M %p}";"-";"9,999";"{w:,}"'),
    "SMA Sunny Portal, classic": " ;Total consumption / Mean values [W];"
    "PV power generation / Mean values [kW]  \n"
    + rows('"=""{t:%H:%M}""";1;{kw}', TIMES + pd.Timedelta("15min")),
    "unknown, as Fronius logs a day": xlsx(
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
                "meters": [solaredge_meter("Consumption", 9), solaredge_meter("Production", 250)],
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
        + goodwe_rows()
    ),
    "Solarman, with rows left out": "Plant Name,Updated Time,Time Zone,Production Power(W)\n"
    + without_every_fourth_line(rows("Roof,{t:%Y/%m/%d %H:%M},UTC+01:00,{w}")),
    "Tesla": "Date time,Home (kW),Solar (kW),Powerwall (kW)\n"
    + rows("{t:%Y-%m-%dT%X}+02:00,1,{kw},0"),
    "PVOutput": ";".join(rows("{t:%Y%m%d,%H:%M},{today}e3,NaN,{w},NaN").split()[::-1]),
    "PVOutput, daily": "20250606,900,0.2,0,0,NaN,NaN,Fine;20250605,16000,3.2,0,0,4000,13:30,Fine",
    "Home Assistant history": HISTORY
    + rows("sensor.grid_import_kwh,{today},{utc:%Y-%m-%dT%X}.123Z")
    + rows("sensor.pv_energy_kwh,{total},{utc:%Y-%m-%dT%X}.123Z").replace("7008.5", "unavailable"),
    "Home Assistant energy dashboard": "entity_id,type,unit,2025-06-04T22:00:00.000Z,"
    "2025-06-05T22:00:00.000Z\nsensor.grid,grid_consumption,kWh,3,3\n"
    "sensor.east,solar_production,kWh,9,1\nsensor.west,solar_production,kWh,7,\n",
    "unknown, with date and time apart": "Datum;Uhrzeit;Netzbezug [W];Solarproduktion [W]\n"
    + rows("{t:%d.%m.%Y;%H:%M};7;{w}"),
    "unknown, with units in its cells": "Day,Generated\n"
    "5 Jun 2025,16kWh\n6 Jun 2025,3kWh\n7 Jun 2025,9kWh\n",
}
