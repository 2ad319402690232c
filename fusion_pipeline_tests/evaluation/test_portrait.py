from datetime import date

import pytest

from fusion_pipeline.evaluation.portrait import portrait
from fusion_pipeline.roof.geometry import Learned
from fusion_pipeline.roof.orientation import Orientation
from fusion_pipeline.solar.roof_geometry import Angles
from fusion_pipeline_tests.homes import make_site

SURE = Orientation(Angles(30, 200), uncertainty_deg=10, clear_days=9, is_sure=True)
SOUTH = {"kwp": 5, "tilt": 35, "azimuth": 180}
WEST = {"kwp": 2, "tilt": 35, "azimuth": 270}


@pytest.mark.parametrize(
    ("arrays", "fit", "source", "planes"),
    [
        ([{"kwp": 5}], Orientation(Angles(30, 180)), "guessed", [(5, 30, 180)]),
        ([{"kwp": 5, "tilt": 45}], SURE._replace(is_sure=False), "learned", [(5, 45, 200)]),
        ([SOUTH], SURE, "learned", [(5, 30, 200)]),
        ([SOUTH], SURE._replace(is_sure=False), "stated", [(5, 35, 180)]),
        ([SOUTH, WEST], SURE, "stated", [(5, 35, 180), (2, 35, 270)]),
        ([SOUTH, WEST], SURE._replace(contradicts_settings=True), "learned", [(7, 30, 200)]),
        (
            [{"kwp": 3}, {"kwp": 2}, {"kwp": 9, "until": date(2020, 1, 1)}],
            SURE._replace(angles=Angles(30, 95, 0.4)),
            "learned",
            [(3, 30, 95), (2, 30, 275)],
        ),
    ],
)
def test_the_arrays_are_those_that_are_best_known(arrays, fit, source, planes):
    shown = portrait(make_site(arrays=arrays), Learned(fit))
    assert (shown.angles, shown.arrays) == (source, planes)
    assert shown.is_sure == (source == "learned" and fit.is_sure)
