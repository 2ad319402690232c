import numpy as np

from fusion_pipeline.fusion.history import carry_forward


def test_an_ai_forecast_is_carried_forward_for_a_week():
    carried = carry_forward(np.array([0, 1, 8, 9]), np.array([np.nan, 12, np.nan, np.nan]))
    np.testing.assert_equal(carried, [np.nan, 12, 12, np.nan])
