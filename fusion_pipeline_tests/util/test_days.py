from datetime import date

import pytest

from fusion_pipeline.util.days import Days
from fusion_pipeline.util.hours import by_day, duration_h


@pytest.mark.parametrize(
    ("timezone", "day", "length_h"),
    [
        ("Europe/Brussels", date(2025, 3, 30), 23),
        ("Europe/Brussels", date(2025, 10, 26), 25),
        ("America/Santiago", date(2025, 9, 7), 23),  # has no midnight
        ("America/Havana", date(2025, 11, 2), 25),  # has two
        ("Australia/Lord_Howe", date(2025, 10, 5), 23.5),
        ("Asia/Kathmandu", date(2025, 1, 1), 24),
    ],
)
def test_hours_fill_each_local_day(timezone, day, length_h):
    hours = Days(day, day).shifted(-1, 1).hours(timezone)
    assert by_day(hours).sum(duration_h(hours)).tolist() == [24, length_h, 24]
    assert hours["period_start"].dt.tz_convert(timezone).dt.date.equals(hours["date"].dt.date)
