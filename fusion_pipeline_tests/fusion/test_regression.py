import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize
from scipy.special import huber
from scipy.stats import median_abs_deviation

from fusion_pipeline.config import FusionSettings
from fusion_pipeline.fusion.blend import train
from fusion_pipeline.fusion.regression import Constraints, fit_huber
from fusion_pipeline_tests.fusion.histories import LATER, forecasts, history


def problem(seed, w_gti):
    ai, gti, noise = forecasts(90, seed)
    actual = 1.1 * ai + w_gti * gti + 1 + noise
    actual[::9] *= 0.3
    return np.column_stack([ai / 20, gti / 20, np.ones(90)]), actual / 20


def scipy_minimum(design, target, coefficients, ridge, constraints):
    """Equation 2, with delta at 1.345 robust standard deviations of the solver's residuals."""
    delta = 1.345 * 1.4826 * median_abs_deviation(target - design @ coefficients)

    def objective(theta):
        return 1e3 * (
            huber(delta, target - design @ theta).mean()
            + ridge * (theta[0] ** 2 + theta[1] ** 2)
            + constraints.sum_to_one_penalty * (theta[0] + theta[1] - 1) ** 2
        )

    weight = (0 if constraints.non_negative else None, None)
    bounds = [weight, weight, (None, None)]
    return minimize(objective, [0.5, 0.5, 0], method="SLSQP", bounds=bounds, tol=1e-15).x


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("w_gti", [0.4, -0.4])
@pytest.mark.parametrize("ridge", [0, 1e-3, 3e-2])
@pytest.mark.parametrize(
    "constraints", [Constraints(), Constraints(True), Constraints(False, 0.1), Constraints(True, 1)]
)
def test_solver_agrees_with_scipy_on_equation_2(seed, w_gti, ridge, constraints):
    design, target = problem(seed, w_gti)
    [ours] = fit_huber(design, target, np.ones((1, 90), bool), np.array([ridge]), constraints)
    assert ours == approx(scipy_minimum(design, target, ours, ridge, constraints), abs=1e-4)


def test_trained_blend_minimizes_equation_2_on_data_scaled_by_mean_production():
    design, target = problem(0, 0.4)
    result = train(
        history(design[:, 0], design[:, 1], target), LATER, FusionSettings(preset="paper")
    )
    unit = target.mean()
    ours = np.array([result.w_ai, result.w_gti, result.b / unit])
    scaled_design = design / [unit, unit, 1]
    expected = scipy_minimum(scaled_design, target / unit, ours, result.ridge, Constraints())
    assert ours == approx(expected, abs=1e-4)


def test_a_problem_in_a_batch_sees_only_its_own_rows():
    design, target = problem(0, 0.4)
    is_used = np.arange(90) < np.array([[40], [90]])
    batch = fit_huber(design, target, is_used, np.array([1e-3, 0]), Constraints())
    alone = fit_huber(design[:40], target[:40], is_used[:1, :40], np.array([1e-3]), Constraints())
    assert batch[0] == approx(alone[0], abs=1e-7)
