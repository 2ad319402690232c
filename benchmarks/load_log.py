"""The time and memory of loading ten years of five-minute data."""

import math
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

from benchmarks.support.arguments import argument_parser
from benchmarks.support.measure import cost_of

ROWS = 10 * 365 * 288
SETTINGS = """\
start = 2015-01-01
sites.roof = { latitude = 50.9, longitude = 4.4, timezone = "Europe/Brussels", arrays = [
    { kwp = 5, tilt = 35, azimuth = 180 }] }
"""
LAYOUTS = {
    "Fusion's own": ("utf-8", "period_start,power_kw", "{time:%Y-%m-%dT%H:%MZ},{kw:.3f}"),
    "SMA Sunny Explorer": (
        "utf-16",
        "sep=;\n;Total yield;Power\n;Counter;Analog\ndd/MM/yyyy hh:mm tt;kWh;kW",
        "{time:%d/%m/%Y %I:%M %p};{kwh:.3f};{kw:.3f}",
    ),
    "Unknown names": (
        "utf-8",
        "Aika;Kulutus (kW);Aurinko (kW);Verkkoon (kW);Verkosta (kW);Jännite (V)",
        "{time:%d.%m.%Y %H:%M};0.500;{kw:.3f};{sold:.3f};{bought:.3f};230",
    ),
    "JSON pairs": (
        "utf-8",
        '{"unit": "kW", "pv": [["2014-12-31T23:55Z", 0]',
        ',["{time:%Y-%m-%dT%H:%MZ}", {kw:.3f}]',
        "]}",
    ),
}
LOAD = """
import sys, pathlib
from fusion_pipeline.config import Home
from fusion_pipeline.job import read_source
from fusion_pipeline.pipeline.ingest.inbox import PRODUCTION
from fusion_pipeline.store.database import Database
home = Home.load(pathlib.Path(sys.argv[1]))
database = Database(home.database_path)
assert not read_source(PRODUCTION, home, database).problems
with database.reading() as session:
    assert session.count(PRODUCTION.table) > 1_000_000
"""


def write_log(path: Path, encoding: str, header: str, row: str, footer: str = "") -> None:
    path.parent.mkdir(parents=True)
    first, kwh = datetime.fromisoformat("2015-01-01"), 0.0
    with path.open("w", encoding=encoding) as file:
        print(header, file=file)
        for n in range(ROWS):
            kw = max(0, -math.cos(n / 288 * math.tau)) * (3 + math.sin(n * n))
            kwh += kw / 12
            grid = {"sold": max(0, kw - 0.5), "bought": max(0, 0.5 - kw)}
            time = first + timedelta(minutes=5 * n)
            print(row.format(time=time, kw=kw, kwh=kwh, **grid), file=file)
        file.write(footer)


if __name__ == "__main__":
    argument_parser(__file__, __doc__).parse_args()
    for name, layout in LAYOUTS.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "fusion.toml").write_text(SETTINGS)
            write_log(Path(folder, "inbox/roof/production/log.csv"), *layout)
            print(f"{name}, {ROWS:,} rows: {cost_of(sys.executable, '-c', LOAD, folder)}")
