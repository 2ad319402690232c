import numpy as np
from pytest import approx

from fusion_pipeline.forecast import leads

LEVELS = np.array([0.025, 0.1, 0.5, 0.9, 0.975])


def test_a_clear_day_has_more_to_lose_and_an_overcast_one_more_to_gain():
    down_kwh, up_kwh = leads.spreads_by_sky(np.array([27.0, 6.0]), np.array([0.9, 0.2]))
    clear, overcast = down_kwh / up_kwh
    assert clear > 1 > overcast


def test_bands_widen_with_the_lead_up_to_climatology():
    day_ahead = np.array([[-2, -1, 0, 1, 2.0]])
    climate = np.array([[-9, -7, -3, 0, 1.0]])
    bands = leads.widened(day_ahead, climate, LEVELS, np.array([1, 0.9, 0.7, 0.2, 0]))
    assert bands[0].tolist() == day_ahead[0].tolist()
    assert bands[-1].tolist() == [-9, -7, 0, 1.5, 3]
    assert bands[2, 0] == approx(-((0.49 * 2**2 + 0.51 * 9**2) ** 0.5))
    assert (np.diff(bands[:, 0]) < 0).all()
    assert (np.diff(bands[:, -1]) > 0).all()
