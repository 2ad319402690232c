"""What is said of a day, and what is not."""

import numpy as np
import pandas as pd
import pytest

from fusion_pipeline.evaluation.reasons import day_reason

CLEAR = np.array([0, 200, 600, 600, 200, 0.0])
# The roof gives half of its stated clear sky, so 10 kWh on a clear day.
DAY = {"forecast_kwh": 6, "clear_sky_kwh": 20, "level": 1, "clear_share": 0.5, "flags": ""}
DAY |= {"gti_kwh": 12, "shade_kwh": 1, "by_outside_kwh": np.nan}


def reason(day=None, **weather):
    return day_reason(DAY | (day or {}), pd.DataFrame({"ghi_clear": CLEAR} | weather))


@pytest.mark.parametrize(
    ("weather", "words"),
    [
        ({"ghi": CLEAR}, "Sunny"),
        ({"ghi": 0.1 * CLEAR}, "Overcast"),
        ({"ghi": CLEAR * [1, 1, 1, 0.4, 0.4, 0.4]}, "Sunny morning, cloudy afternoon"),
        ({"ghi": CLEAR * [1, np.nan, 1, 1, 1, 1]}, "Sunny"),
        ({"ghi": CLEAR * [1, 1, np.nan, np.nan, 1, 1]}, "The weather is not known"),
        ({}, "The weather is not known"),
        ({"ghi": 0.4 * CLEAR, "precipitation": 1, "temp_air": 8}, "Cloudy, with rain"),
        ({"ghi": 0.4 * CLEAR, "precipitation": 1, "temp_air": -3}, "Cloudy, with snow"),
        ({"ghi": 0.4 * CLEAR, "precipitation": 1, "snowfall": 1}, "Cloudy, with snow"),
        ({"ghi": 0.4 * CLEAR, "precipitation": 1}, "Cloudy, with rain or snow"),
        ({"ghi": CLEAR, "precipitation": 9 * (CLEAR == 0), "temp_air": 8}, "Sunny"),
    ],
)
def test_the_weather_is_told_as_far_as_it_is_known(weather, words):
    assert reason(**weather) == f"{words}: 60 % of a clear day."


@pytest.mark.parametrize(
    ("shares", "words"),
    [
        ([1], ""),
        ([1, 1], ""),
        ([1, np.nan], ""),
        ([0.8, 0.9], " The weather models agree."),
        ([0.9, 0.4, 0.8], " The weather models disagree, from cloudy to sunny."),
    ],
)
def test_only_different_models_can_agree(shares, words):
    models = {f"ghi__{number}": share * CLEAR for number, share in enumerate(shares)}
    assert reason(ghi=CLEAR, **models) == f"Sunny: 60 % of a clear day.{words}"


HALVED = {"level": 0.5, "former_level": 1, "since": pd.Timestamp("2025-05-03"), "forecast_kwh": 5}


@pytest.mark.parametrize(
    ("day", "words"),
    [
        ({"clear_share": np.nan}, "30 % of a clear day."),
        ({"shade_kwh": 8}, "60 % of a clear day. Shade takes about 40 % of the day."),
        ({"shade_kwh": np.nan}, "60 % of a clear day."),
        ({"by_outside_kwh": -2}, "60 % of a clear day. Outside forecasts have lowered the figure."),
        ({"by_outside_kwh": 0.5}, "60 % of a clear day."),
        ({"forecast_kwh": 12}, "as much as on a clear day."),
        ({"forecast_kwh": 2, "flags": "snow"}, "20 % of a clear day. Snow may cover the roof."),
        (
            {"forecast_kwh": 0, "flags": "not_producing"},
            "next to nothing. The roof has stopped producing.",
        ),
        (
            HALVED | {"flags": "roof_changed"},
            "as much as on a clear day. Since 3 May 2025 the roof gives about half of what it did.",
        ),
        (
            {"surprise_kwh": -2},
            "60 % of a clear day. So far the roof has given less than forecast a day ahead.",
        ),
    ],
)
def test_the_share_is_of_this_roof_s_clear_day_and_its_state_is_told(day, words):
    assert reason(day, ghi=CLEAR) == f"Sunny: {words}"


def test_polar_night():
    assert reason({"clear_sky_kwh": 0}, ghi_clear=[0.0]) == "The sun stays below the horizon."
