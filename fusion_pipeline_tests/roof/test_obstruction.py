import numpy as np
from pytest import approx

from fusion_pipeline.roof.obstruction import RoofScenarios

LEVELS = np.array([0.025, 0.1, 0.5, 0.9, 0.975])


def roof_scenarios(candidate_chance=0.0, cover_chance=0.0):
    """One day, whose candidate index is a half and whose obstruction leaves nothing."""
    return RoofScenarios.of(*np.array([[0.5], [candidate_chance], [0.0], [cover_chance]]))


def test_the_forecast_moves_once_another_scenario_has_a_quarter_of_the_chance():
    factors = [roof_scenarios(cover_chance=x).central_factor.item() for x in (0.25, 0.5, 0.75)]
    assert factors == approx([1, 0.5, 0])
    assert roof_scenarios(candidate_chance=0.6).central_factor.item() == approx(0.7 * 0.5 + 0.3)


def test_the_quantiles_are_those_of_the_mixture():
    # The unobstructed roof gives from 10 to 20, evenly.
    unobstructed_kwh = 10 + 10 * LEVELS[None]
    assert (
        roof_scenarios().mixed_kwh(unobstructed_kwh, LEVELS).tolist() == unobstructed_kwh.tolist()
    )
    [mixed_kwh] = roof_scenarios(cover_chance=0.2).mixed_kwh(unobstructed_kwh, LEVELS)
    assert mixed_kwh == approx([0, 0, 13.75, 18.75, 19.69], abs=0.05)
