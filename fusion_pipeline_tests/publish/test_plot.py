"""Where a chart puts its shapes and its labels."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.publish import charts
from fusion_pipeline.publish.plot import Chart, Series, round_ticks

NAN = np.nan


@pytest.mark.parametrize(
    ("kind", "y", "lower", "path"),
    [
        ("line", [0, 10, NAN, 5], None, "M250,2000 750,0h.1M1750,1000h.1"),
        ("dots", [0, 10, NAN, 5], None, "M250,2000h.1M750,0h.1M1750,1000h.1"),
        ("area", [10, 10, NAN, NAN], [0, 5, 5, 5], "M250,0 750,0 750,1000 250,2000Z"),
        ("span", [False, True, True, False], None, "M500 0H1500V2000H500Z"),
    ],
)
def test_each_value_is_drawn_at_its_step_and_a_gap_stays_one(kind, y, lower, path):
    chart = Chart(list("abcd"), {1: "b"}, "kW", [Series("Power", kind, "sun", y, lower)], (0, 10))
    assert [drawn for _, drawn in chart.shapes] == [path]
    assert chart.x_labels() == [(25, "b")]


def test_the_axis_spans_zero_and_all_values_in_round_steps():
    assert round_ticks(0, 7.3) == approx([0, 2, 4, 6, 8])
    assert round_ticks(-30, 12) == approx([-30, -20, -10, 0, 10, 20])
    balcony = Chart(["a"], {}, "kW", [Series("Power", "line", "sun", [0.12])])
    assert balcony.y_labels() == ["0.15", "0.10", "0.05", "0.00"]


def test_a_series_without_values_is_left_out():
    chart = Chart(["a"], {}, "kW", [Series("Power", "line", "sun", [NAN])])
    assert (chart.shapes, chart.readout()["values"], chart.y_labels()[0]) == ([], {}, "0.05")


@pytest.mark.parametrize("day_count", [1, 8, 9, 57, 90, 130, 426, 1500])
def test_any_span_of_days_has_some_dates_and_no_more_than_fit(day_count):
    dates = pd.date_range("2025-03-10", periods=day_count)
    chart = charts.weights(pd.DataFrame({"date": dates, "w_ai": 1, "w_gti": 0, "scale": 1}))
    assert 1 <= len(chart.x_ticks) <= charts.MAX_X_TICKS
    for x, label in chart.x_ticks.items():
        assert label == f"{dates[int(x)]:%d %b}".lstrip("0")
