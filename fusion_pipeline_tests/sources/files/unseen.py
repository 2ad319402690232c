"""Three made-up days of a home, and ways to write and read them."""

import numpy as np
import pandas as pd

from fusion_pipeline.config import FileHints
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.production import read_log
from fusion_pipeline.sources.meters.meter import Roof

ZONE = "Europe/Brussels"
ROOF = Roof(50.9, 4.4, kwp=5)
DAILY_KWH = {"2025-06-13": 20, "2025-06-14": 8, "2025-06-15": 28}
STEP_H = 0.5


def _half_hours():
    times = pd.date_range("2025-06-13", periods=144, freq="30min")
    hour = times.hour + times.minute / 60
    bell = np.cos(np.pi * (hour.to_numpy() - 13.5) / 15).clip(min=0) ** 2
    kw = bell * np.repeat(list(DAILY_KWH.values()), 48) / (bell[:48].sum() * STEP_H)
    rows = pd.DataFrame({"t": times, "end": times + pd.Timedelta("30min"), "kw": kw.round(4)})
    rows["unix"] = (times.tz_localize(ZONE) - pd.Timestamp(0, tz="UTC")) // pd.Timedelta("1s")
    rows["kwh"] = rows["kw"] * STEP_H
    rows["today"] = rows["kwh"].groupby(times.date).cumsum()
    rows["total"] = 7000 + rows["kwh"].cumsum()
    rows["load"] = np.random.default_rng(0).uniform(0.3, 0.9, len(rows)).round(3)
    rows["sold"] = (rows["kw"] - rows["load"]).clip(lower=0)
    rows["bought"] = (rows["load"] - rows["kw"]).clip(lower=0)
    return rows


HALF_HOURS = _half_hours()
DAYS = HALF_HOURS.resample("D", on="t")[["kw", "load", "sold", "bought"]].sum() * STEP_H
DAYS = DAYS.rename(columns={"kw": "kwh"}).reset_index()
DAYS["total"] = 7000 + DAYS["kwh"].cumsum()


def lines(write, rows=HALF_HOURS):
    """A line for each row, as `write` gives it."""
    return "".join(write(row) + "\n" for row in rows.itertuples())


def table(header, write, rows=HALF_HOURS):
    """A CSV text whose rows have the time, and then the numbers that `write` gives."""

    def line(row):
        stamp = f"{row.t:%Y-%m-%d}" if rows is DAYS else str(row.t)
        return ",".join([stamp, *(f"{number:.4f}" for number in write(row))])

    return f"{header}\n{lines(line, rows)}"


def read(content, roof=None, **hints):
    content = content.encode() if isinstance(content, str) else content
    return read_log(File("log.csv", content, ZONE, FileHints(**hints), roof))


def daily_kwh(log):
    """The energy of each day that has any."""
    rows = log.intervals
    middles = rows["period_start"] + (rows["period_end"] - rows["period_start"]) / 2
    totals = rows["energy_kwh"].groupby(middles.dt.tz_convert(ZONE).dt.strftime("%Y-%m-%d")).sum()
    return totals[totals > 0].to_dict()
