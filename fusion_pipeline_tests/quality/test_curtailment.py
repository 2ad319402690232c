import numpy as np
import pytest
from pytest import approx

from fusion_pipeline.quality.curtailment import Curtailment
from fusion_pipeline.util.arrays import Groups

HOUR = np.arange(24)
CLEAR_KWH = 4 * np.sin(np.pi * (HOUR + 0.5 - 6) / 12).clip(0)


def held_back(energy_kwh):
    return Curtailment(energy_kwh, CLEAR_KWH, CLEAR_KWH, Groups(np.zeros(24)))


@pytest.mark.parametrize(
    "limit_kwh",
    [np.where(HOUR >= 12, 0.5, 9), np.where((HOUR >= 10) & (HOUR < 15), 0, 9), 2.0],
    ids=["full_battery", "negative_prices", "export_limit"],
)
def test_held_hours_are_raised_to_what_the_free_ones_suggest(limit_kwh):
    available_kwh = 0.9 * CLEAR_KWH
    energy_kwh = np.minimum(available_kwh, limit_kwh)
    found = held_back(energy_kwh)
    assert (found.lost_kwh >= 0).all()
    assert (energy_kwh + found.lost_kwh).sum() == approx(available_kwh.sum(), rel=0.06)
    assert found.is_plain().item()


@pytest.mark.parametrize(
    "share",
    [0.6, 0.02, 0, np.where(np.isin(HOUR, [11, 12]), 0.2, 1)],
    ids=["weakened", "snow", "off", "passing_cloud"],
)
def test_a_day_that_is_only_weak_is_left_as_it_is(share):
    assert not held_back(share * CLEAR_KWH).lost_kwh.any()


def test_shade_does_not_look_curtailed():
    assert not held_back(np.where(HOUR >= 12, 0.3, 1) * CLEAR_KWH).is_plain().item()
