"""The sun-path chart, and the portrait's words."""

import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.evaluation.losses import Losses
from fusion_pipeline.evaluation.portrait import Portrait
from fusion_pipeline.publish.portrait import angles_in_words, losses_in_words, sun_path_chart
from fusion_pipeline.solar.roof_geometry import Plane
from fusion_pipeline_tests.homes import day, make_site

STATED = Portrait([Plane(5, 35, 180)], "stated", False, None, 3, [])


def series_of(chart):
    return {series.name: series for series, _ in chart.shapes}


@pytest.mark.parametrize(
    ("latitude", "compass", "noon_deg", "noon_point"),
    [
        (50.9, "N E S W N", 62.5, "S"),
        (-35, "S W N E S", 31.6, "N"),
        (5, "N E S W N", 71.6, "N"),
        (70, "N E S W N", 43.4, "S"),
    ],
)
def test_the_sun_of_june_culminates_where_it_should(latitude, compass, noon_deg, noon_point):
    chart = sun_path_chart(make_site(latitude=latitude), STATED, day(0))
    assert list(chart.x_ticks.values())[::2] == compass.split()
    june = series_of(chart)["21 June"]
    noon = np.nanargmax(june.y)
    assert june.y[noon] == approx(noon_deg, abs=0.2)
    assert chart.steps[int(june.x[noon])].startswith(f"{noon_point},")
    # No stroke runs across the chart, and polar night has no path.
    is_stroke = ~np.isnan(np.diff(june.y))
    assert np.abs(np.diff(june.x))[is_stroke].max() < len(chart.steps) / 10
    assert ("21 December" in series_of(chart)) == (latitude < 70)


def test_learned_shade_lies_on_top_of_the_stated_horizon():
    site = make_site(latitude=-35, horizon=[[0, 5], [180, 5], [360, 5]])
    trees = [(0, 5), (60, 5), (70, 25), (110, 25), (120, 5), (360, 5)]
    readout = sun_path_chart(site, STATED._replace(horizon=trees), day(0)).readout()
    east = readout["steps"].index("E, 91°")
    assert readout["values"]["Stated horizon"][east] == 5
    assert readout["values"]["Learned shade"][east] == [5, 25]
    only_stated = sun_path_chart(site, STATED._replace(horizon=list(site.horizon)), day(0))
    assert "Learned shade" not in series_of(only_stated)


def test_a_sure_fit_an_unsure_one_and_a_guess_are_told_apart():
    site = make_site(arrays=[{"kwp": 5, "tilt": 30}])
    gable = Portrait([Plane(3, 30, 92), Plane(2, 30, 272)], "learned", True, 10, 40, [])
    assert angles_in_words(site, gable) == {
        "Stated": "5 kWp, tilted 30°, no direction given.",
        "Learned": "3 kWp, tilted 30°, facing E (92°); 2 kWp, tilted 30°, facing W (272°). "
        "That is to within about 10°, by the shape of 40 clear days.",
    }
    assert "unsure" in angles_in_words(site, gable._replace(is_sure=False))["Learned"]
    guess = angles_in_words(site, STATED._replace(angles="guessed"))
    assert list(guess) == ["Stated", "First guess"]


def test_a_loss_is_an_estimate_or_none_or_not_known():
    rows = losses_in_words(Losses(300, 3766, 1234, np.nan, 0, 0, 0))
    assert [row.amount for row in rows] == [
        "about 1\u202f200 kWh",
        "not known",
        *["none found"] * 2,
    ]
    assert rows[0].remark == "25 %"
    assert losses_in_words(Losses(300, 90, 0, 0, 0, 0, 10))[-1].cause == "Curtailment"
