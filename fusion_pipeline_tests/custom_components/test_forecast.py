from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from custom_components.fusion.forecast import Forecast
from fusion_pipeline_tests.custom_components.made_up import export


def in_berlin(day_and_time):
    return datetime.fromisoformat(f"2026-06-{day_and_time}+02:00").astimezone(UTC)


@pytest.mark.parametrize(
    ("moment", "power_w", "remaining_kwh"),
    [
        ("01 00:00", 0, 6),
        ("01 10:00", 500, 6),
        ("01 10:15", 1000, 5.75),
        ("01 12:06", 1700, 3.8),
        ("01 23:59", 0, 0),
        ("02 00:00", 0, 12),
        ("02 13:30", 4000, 2),
        ("02 23:59", 0, 0),
    ],
)
def test_power_and_remaining_energy_move_with_the_clock(moment, power_w, remaining_kwh):
    forecast = Forecast.from_export(export())
    assert forecast.power_w(in_berlin(moment)) == pytest.approx(power_w)
    assert forecast.remaining_kwh(in_berlin(moment)) == pytest.approx(remaining_kwh)


@pytest.mark.parametrize(
    ("timezone", "utc_midnight"),
    [("Pacific/Auckland", "01 12:00"), ("Asia/Kathmandu", "01 18:15"), ("US/Hawaii", "02 10:00")],
)
def test_the_day_turns_at_the_sites_midnight(timezone, utc_midnight):
    forecast = Forecast.from_export(export(timezone=timezone))
    midnight = datetime.fromisoformat(f"2026-06-{utc_midnight}Z")
    assert forecast.today(midnight - datetime.resolution) == date(2026, 6, 1)
    assert forecast.today(midnight) == date(2026, 6, 2)


def test_it_is_current_within_its_days_and_until_it_is_stale():
    forecast = Forecast.from_export(export())
    assert not forecast.is_current(in_berlin("01 00:00") - datetime.resolution)
    assert forecast.is_current(in_berlin("01 00:00"))
    assert forecast.is_current(in_berlin("02 23:59"))
    assert not forecast.is_current(in_berlin("03 00:00"))

    forecast = Forecast.from_export(export(stale_at="2026-06-01T12:00:00+02:00"))
    assert forecast.is_current(in_berlin("01 12:00"))
    assert not forecast.is_current(in_berlin("01 12:01"))


@pytest.mark.parametrize(("day", "hours"), [(date(2026, 3, 29), 23), (date(2026, 10, 25), 25)])
def test_a_day_with_a_clock_change_is_whole(day, hours):
    forecast = Forecast.from_export(export(day, days=8))
    details = forecast.details(day)
    assert len(details["detailedForecast"]) == 2 * hours
    assert len(details["detailedHourly"]) == hours
    assert len(forecast.unmeasured_hours_wh()) == hours + 7 * 24


def test_the_best_window_is_that_of_a_search_by_the_minute():
    random = np.random.default_rng(0)
    power_kw = random.integers(0, 5, 48)
    jagged = export(days=1)
    for item, item_kw in zip(jagged["detailedForecast"], power_kw.tolist(), strict=True):
        item["pv_estimate"] = item_kw
    forecast = Forecast.from_export(jagged)
    minutes_kw = power_kw.repeat(30)
    minute = timedelta(minutes=1)
    midnight = in_berlin("01 00:00")

    for length, first, slack in random.integers(1, 400, (100, 3)).tolist():
        end = first + length + slack
        sums_kw = np.convolve(minutes_kw[first:end], np.ones(length), "valid")
        start = forecast.best_start(
            length * minute, midnight + first * minute, midnight + end * minute
        )
        assert (start - midnight) / minute == first + sums_kw.argmax()


def test_an_hour_is_the_sites_own_where_its_zone_is_off_the_full_hour():
    forecast = Forecast.from_export(export(timezone="Asia/Kathmandu"))
    assert forecast.hour_kwh(datetime.fromisoformat("2026-06-01T06:14Z")) == 1
    assert forecast.hour_kwh(datetime.fromisoformat("2026-06-01T06:15Z")) == 2


@pytest.mark.parametrize(
    "damaged",
    [
        [],
        {"energy_kwh": {}, "detailedHourly": []},
        export() | {"stale_at": None},
        export() | {"stale_at": "2026-06-01T12:00:00"},
        export() | {"energy_kwh": [6]},
        export() | {"p10_kwh": {"2026-06-01": "low"}},
        export() | {"problems": ["run_failing"]},
    ],
)
def test_another_shape_is_refused(damaged):
    with pytest.raises(ValueError):
        Forecast.from_export(damaged)
