"""A known series, written as people save it, gives the same numbers back."""

import csv
import io
import random

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.forecasts import read_forecasts, read_weather
from fusion_pipeline.sources.files.production import read_production

ZONE = "Europe/Brussels"
DATES = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d.%m.%Y",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d-%m-%Y",
    "%d.%m.%y",
    "%m/%d/%y",
    "%d %b %Y",
    "%B %d, %Y",
    "%a, %d %b %Y",
    "%d-%b-%y",
    "%Y%m%d",
]
CLOCKS = [" %H:%M", " %H:%M:%S", " %I:%M %p", ", %H.%M", " %H:%M:%S.%f", " %H:%M%z", " %H:%M:%S %z"]


def title_case(name):
    return f" {name.replace('_', ' ').title()} "


def newest_first(rows):
    return rows[::-1]


def shuffled(rows):
    return random.Random(0).sample(rows, len(rows))


dialects = st.fixed_dictionaries(
    {
        "date": st.sampled_from(DATES),
        "clock": st.sampled_from(CLOCKS),
        "delimiter": st.sampled_from(",;\t|"),
        # The decimal mark comes first, and then the separator between thousands, if there is one.
        "marks": st.sampled_from([".", ",", ".,", ",.", ", ", ".'", ",\u00a0"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "case": st.sampled_from([str.lower, str.upper, title_case]),
        "title": st.sampled_from(
            [[], [["Dach Süd"], []], [["Exported", "2025-07-01"], ["kWp", "5"]]]
        ),
        "total": st.sampled_from([None, "Total", "Summe", ""]),
        "order": st.sampled_from([list, newest_first, shuffled]),
        "blank_rows": st.booleans(),
    }
)


def spelled(values, marks):
    """Each number with two decimals, and with a dialect's marks."""
    replacements = str.maketrans({".": marks[0], ",": marks[1:]})
    return [f"{value:,.2f}".translate(replacements) for value in values]


def written(frame, dialect, has_clock=True):
    """A CSV file of `frame`, whose first column is the time."""
    time_format = dialect["date"] + (dialect["clock"] if has_clock else "")
    rows = [
        [time.strftime(time_format), *spelled(values, dialect["marks"])]
        for time, *values in frame.to_numpy()
    ]
    rows = dialect["order"](rows)
    if dialect["blank_rows"]:
        empty_cells = [""] * len(frame.columns)
        rows = [*rows[:2], [], empty_cells, *rows[2:]]
    if dialect["total"] is not None:
        totals = frame.iloc[:, 1:].sum()
        rows.append([dialect["total"], *spelled(totals, dialect["marks"])])
    names = [dialect["case"](name) for name in frame.columns]

    text = io.StringIO(newline="")
    writer = csv.writer(
        text,
        delimiter=dialect["delimiter"],
        quoting=dialect["quoting"],
        lineterminator=dialect["newline"],
    )
    writer.writerows([*dialect["title"], names, *rows])
    return File("saved.csv", text.getvalue().encode(dialect["encoding"]), ZONE)


@settings(max_examples=120)
@given(dialects, st.sampled_from(["energy_wh", "power_w", "counter_kwh"]), st.integers(0, 99))
def test_logs(dialect, column, seed):
    starts = pd.date_range("2025-06-02", periods=144, freq="30min", tz=ZONE)
    wh = 10.0 * np.random.default_rng(seed).integers(0, 250, len(starts))
    wh[0] = 0
    values = {"energy_wh": wh, "power_w": 2 * wh, "counter_kwh": 990 + wh.cumsum() / 1000}
    frame = pd.DataFrame({"period_start": starts, column: values[column]})

    rows = read_production(written(frame, dialect))

    days = rows["period_start"].dt.tz_convert(ZONE).dt.strftime("%m-%d")
    daily_kwh = wh.reshape(3, -1).sum(axis=1) / 1000
    expected = dict(zip(["06-02", "06-03", "06-04"], daily_kwh, strict=True))
    assert rows["energy_kwh"].groupby(days).sum().to_dict() == approx(expected)


@given(dialects)
def test_weather(dialect):
    starts = pd.date_range("2025-06-02", periods=48, freq="h", tz=ZONE)
    frame = pd.DataFrame({"period_start": starts, "ghi": 25.5 * np.arange(48), "pressure": 1013.0})
    rows = read_weather(written(frame, dialect))
    read = rows.pivot(index="period_start", columns="variable", values="value")
    assert read.index.tolist() == starts.tolist()
    assert read.to_numpy() == approx(frame[["ghi", "pressure"]].to_numpy())


@given(dialects)
def test_daily_forecasts(dialect):
    dates = pd.date_range("2025-06-02", periods=9)
    frame = pd.DataFrame({"date": dates, "y_ai": 990.25 + 3 * np.arange(9), "y_gti": 12.0})
    read = read_forecasts(written(frame, dialect, has_clock=False))
    assert read[list(frame)].to_numpy().tolist() == frame.to_numpy().tolist()
