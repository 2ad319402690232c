from datetime import date

import pandas as pd
from pytest import approx

from fusion_pipeline.solar.variables import LEAD
from fusion_pipeline.solar.weather import day_ahead_weather
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.weather import read_weather
from fusion_pipeline_tests.homes import make_site
from fusion_pipeline_tests.solar.test_chain import sun_on

HOURS = sun_on(date(2025, 6, 13), make_site())


def read(text):
    """In `text`, D stands for the day of HOURS."""
    content = text.replace("D", "2025-06-13").encode()
    return read_weather(File("w.csv", content, "Europe/Brussels"))


def hourly_with_lead(*texts):
    files = [read(text).assign(file=number) for number, text in enumerate(texts)]
    return day_ahead_weather(pd.concat(files, ignore_index=True), HOURS)


def hourly(*texts):
    return hourly_with_lead(*texts).drop(columns=LEAD)


def test_the_newest_issue_before_the_day_wins_for_each_variable():
    weather = hourly(
        "issued_at,period_start,ghi,temp_air\n"
        "2025-06-11 06:00,D 12:00,100,10\n"
        "2025-06-12 18:00,D 12:00,200,\n"
        "D 06:00,D 12:00,300,30\n"
    )
    assert weather.dropna().to_dict("index") == {12: {"ghi": approx(200), "temp_air": 10}}


def test_weather_without_an_issue_time_counts_as_a_day_old():
    undated = "period_start,ghi\nD 12:00,100\nD 13:00,100\n"
    dated = "issued_at,period_start,ghi\n2025-06-10 06:00,D 12:00,5\n2025-06-12 06:00,D 13:00,5\n"
    assert hourly(undated, dated)["ghi"].dropna().tolist() == approx([100, 5])


def test_short_periods_are_averaged_and_sums_added():
    weather = hourly("period_end,ghi,precipitation\nD 12:30,100,1\nD 13:00,300,2\n")
    assert weather.dropna().to_dict("index") == {12: {"ghi": approx(200), "precipitation": 3}}


def test_a_long_period_follows_the_sun_and_keeps_its_mean():
    weather = hourly("period_start,ghi,precipitation\nD 06:00,150,6\nD 09:00,0,0\n")[6:9]
    assert weather["ghi"].mean() == approx(150)
    assert weather["ghi"][8] > 2 * weather["ghi"][6]
    assert weather["precipitation"].tolist() == [2, 2, 2]


def test_of_equally_new_values_the_last_file_s_wins():
    first = "period_start,ghi\nD 12:00,100\nD 13:00,100\n"
    last = "period_start,ghi\nD 13:00,300\nD 14:00,300\n"
    assert hourly(first, last)["ghi"].dropna().tolist() == approx([100, 300, 300])


def test_an_hour_s_lead_is_that_of_its_newest_value():
    weather = hourly_with_lead(
        "issued_at,period_start,ghi,temp_air\n"
        "2025-06-10 06:00,D 12:00,100,10\n"
        "2025-06-10 06:00,D 13:00,100,10\n"
        "2025-06-12 18:00,D 13:00,200,\n"
    )
    assert weather[LEAD].dropna().to_dict() == {12: 3, 13: 1}
