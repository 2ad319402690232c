"""Small files in Fusion's own layout, and the messages for faulty ones."""

import io

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from fusion_pipeline.config import FileHints
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.forecasts import read_forecasts, read_training_data, read_weather
from fusion_pipeline.sources.files.production import read_production
from fusion_pipeline.util.errors import InputError

ZONE = "Europe/Brussels"


def dated(text):
    """The bytes of a file, with a date in place of each @."""
    return text.replace("@", "2025-06-13").encode()


def read_rows(text):
    return read_production(File("log.csv", dated(text), ZONE))


def local_times(stamps):
    return stamps.dt.tz_convert(ZONE).dt.strftime("%H:%M")


def intervals(text):
    """The local start, the local end and the kWh of each interval."""
    rows = read_rows(text)
    starts = local_times(rows["period_start"])
    ends = local_times(rows["period_end"])
    return list(zip(starts, ends, rows["energy_kwh"].round(9), strict=True))


def energies_kwh(text):
    return read_rows(text)["energy_kwh"].round(9).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "period_start,power_kw\n@ 12:00,2\n@ 12:30,4",
        "period_end,power_w\n@ 12:30,2000\n@ 13:00,4000",
        "period_start,energy_wh\n@T10:00Z,1000\n@T06:30:00-04:00,2000",
        "period_start,period_end,energy_kwh\n@ 12:00,@ 12:30,1\n@ 12:30,@ 13:00,2",
        "time,energy_kwh\n@ 12:30,1\n@ 13:00,2",
        "time,power_kw\n@ 12:00,1\n@ 12:30,3\n@ 13:00,5",
        "time,counter_kwh\n@ 12:00,70\n@ 12:30,71\n@ 13:00,73",
        "period_start,counter_kwh\n@ 11:30,70\n@ 12:00,71\n@ 12:30,73",
        "period_start,power_kw\n@ 12:30,4\n@ 12:00,2\n@ 12:00,2\n@ 13:00,",
        "My roof\n\n Period Start ;POWER_KW;note\n@ 12:00;2,0;a\n;;\n@ 12:30;4,0;b\n",
    ],
)
def test_every_native_form_gives_the_same_intervals(text):
    assert intervals(text) == [("12:00", "12:30", 1), ("12:30", "13:00", 2)]


def test_a_gap_is_not_a_long_interval_and_a_new_resolution_is_not_a_gap():
    times = ["10:00", "10:05", "10:10", "10:40", "10:45", "10:50", "11:05", "11:20", "11:35"]
    text = "period_start,power_kw\n" + "".join(f"@ {time},60\n" for time in times)
    assert energies_kwh(text) == [5, 5, 5, 5, 5, 15, 15, 15, 15]


def test_standby_draw_is_no_production():
    assert energies_kwh("period_start,power_w\n@ 01:00,-4") == [0]


@pytest.mark.parametrize(
    ("readings", "total_kwh"), [([50, 51, 0, 0, 52, 53], 3), ([8, 9, 0, 0, 1, 2], 3)]
)
def test_a_counter_that_sleeps_or_restarts_gives_no_spike(readings, total_kwh):
    lines = [f"@ {hour}:00,{kwh}\n" for hour, kwh in enumerate(readings, start=10)]
    assert sum(energies_kwh("time,counter_kwh\n" + "".join(lines))) == total_kwh


@given(
    start=st.sampled_from(["2025-03-29 20:00", "2025-10-25 20:00"]),
    step=st.sampled_from(["15min", "1h"]),
    power_kw=st.lists(st.integers(0, 99).map(lambda tenths: tenths / 10), min_size=30, max_size=40),
    dialect=st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    is_newest_first=st.booleans(),
)
def test_local_stamps_through_a_clock_change_in_any_dialect(
    start, step, power_kw, dialect, encoding, newline, is_newest_first
):
    stamps = pd.date_range(start, periods=len(power_kw), freq=step, tz=ZONE)
    rows = pd.DataFrame({"period_start": stamps.tz_localize(None), "power_kw": power_kw})
    if is_newest_first:
        rows = rows[::-1]
    delimiter, decimal_mark = dialect
    text = rows.to_csv(index=False, sep=delimiter, decimal=decimal_mark, lineterminator=newline)
    read = read_production(File("log.csv", text.encode(encoding), ZONE))
    assert read["period_start"].tolist() == stamps.tolist()
    step_h = pd.Timedelta(step) / pd.Timedelta("1h")
    assert read["energy_kwh"].tolist() == approx([kw * step_h for kw in power_kw])


def test_weather_keeps_further_numeric_columns_and_no_empty_cells():
    text = "period_end,ghi,haze,model\n@ 13:00,500,0.2,icon\n@ 14:00,,0.3,icon"
    rows = read_weather(File("w.csv", dated(text), ZONE))
    assert rows[["variable", "value"]].to_numpy().tolist() == [
        ["ghi", 500],
        ["haze", 0.2],
        ["haze", 0.3],
    ]
    assert rows["period_start"][0] == pd.Timestamp("2025-06-13 10:00Z")


def test_a_hinted_time_zone_goes_before_the_site_s_in_weather():
    file = File("w.csv", dated("period_start,ghi\n@ 12:00,500"), ZONE, FileHints(timezone="UTC"))
    assert read_weather(file)["period_start"][0] == pd.Timestamp("2025-06-13 12:00Z")


@pytest.mark.parametrize(("later_kwh", "expected_kwh"), [(0, [1]), (2, [1, 2, 0])])
def test_a_log_ends_when_it_was_written_unless_it_has_energy_after_that(later_kwh, expected_kwh):
    text = f"period_start,energy_kwh\n@ 11:00,1\n@ 12:00,{later_kwh}\n@ 13:00,0"
    noon = pd.Timestamp("2025-06-13 12:00", tz=ZONE).to_pydatetime()
    rows = read_production(File("log.csv", dated(text), ZONE, written_at=noon))
    assert rows["energy_kwh"].tolist() == expected_kwh


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_production, "", "is empty"),
        (read_production, "\x89PNG\0\0", "not a text file"),
        (read_production, "when,power_kw\n1,2", "has no dates or times"),
        (read_weather, "@ 12:00,1\n@ 13:00,2", "line 1: expected a header"),
        (read_production, "time,power_kw\n", "has a header but no rows"),
        (read_production, "time,volts\n@ 12:00,1", "no column looks like PV output"),
        (read_production, "time,power_w,power_w\n@ 12:00,1,2", "column power_w appears twice"),
        (
            read_production,
            "time,power_w\n\n@ 12:00,lots",
            "line 3, column power_w: 'lots' is not a",
        ),
        (read_production, "time,power_w\n@ 12:00,inf", "line 2, column power_w: 'inf' is not a"),
        (read_production, "time,power_kw\n@ 12:00,1,5", "line 2: 3 cells, where the header has 2"),
        (read_production, 'time,power_kw\n@ 12:00,"1\n@ 13:00,2', "line 2: "),
        (read_production, 'time,power_kw\n@ 12:00,"1,272"', "may stand for decimals or thousands"),
        (read_production, "time,power_w\n01/02/2025 12:00,1", "line 2, column time: '01/02/2025"),
        (read_production, "time,power_w\n@ 12:00,1\n@ 12:00,2", "line 3, column time"),
        (read_forecasts, "date,y_ai\n@ 12:00,1", "has a time of day"),
        (read_weather, "period_start,temp_air\n@ 12:00,1", "needs one of ghi, cloud_cover"),
        (read_weather, "period_start,ghi,temp_air\n@ 12:00,1,290", "temp_air: '290' is above 70"),
        (read_forecasts, "date,y_actual\n@,1", "needs one of y_ai, y_gti"),
        (
            read_forecasts,
            "date,y_ai\n2025-02-30,1",
            "line 2, column date: '2025-02-30' is not a date",
        ),
        (read_forecasts, "date,y_ai\n@,-1", "line 2, column y_ai: '-1' is below 0"),
        (read_forecasts, "date,y_ai,daylight_hours\n@,1,25", "daylight_hours: '25' is above 24"),
    ],
)
def test_a_fault_is_named_with_its_file_and_place(read, text, message):
    with pytest.raises(InputError, match=r"^some\.csv: ") as raised:
        read(File("some.csv", dated(text), ZONE))
    assert message in str(raised.value)


def test_each_outside_forecast_is_a_row_and_none_is_taken_for_y_ai():
    text = "date;y_ai;Y__AI;y__My roof\n2025-06-01;1;2,5;\n2025-06-02;;3;-4\n"
    rows = read_forecasts(File("forecasts.csv", text.encode()))
    assert rows["y_ai"].dropna().tolist() == [1]
    outside = rows.dropna(subset="forecaster")
    assert outside["date"].dt.day.tolist() == [1, 2, 2]
    assert outside["forecaster"].tolist() == ["y__ai", "y__ai", "y__my_roof"]
    assert outside["forecast_kwh"].tolist() == [2.5, 3, -4]


def test_of_two_sheets_the_first_gives_a_date_s_own_columns_and_each_its_forecasters():
    first = {"date": ["2025-06-01"], "y_ai": 1, "y_gti": None, "y_actual": 1, "daylight_hours": 9}
    content = io.BytesIO()
    with pd.ExcelWriter(content) as book:
        pd.DataFrame(first | {"y__a": 3}).to_excel(book, sheet_name="one", index=False)
        second = first | {"y_gti": 2, "y__a": 4, "y__b": 5}
        pd.DataFrame(second).to_excel(book, sheet_name="two", index=False)
    file = File("forecasts.xlsx", content.getvalue())
    assert read_training_data(file)["y_gti"].isna().tolist() == [True]
    rows = read_forecasts(file)
    assert rows["y_gti"].isna().all()
    assert rows["forecast_kwh"].dropna().tolist() == [3, 5]
