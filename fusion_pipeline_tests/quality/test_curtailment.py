import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.quality import problems
from fusion_pipeline.quality.assessment import Context, assess
from fusion_pipeline.quality.curtailment import Curtailment
from fusion_pipeline.solar.pv import solar_hours
from fusion_pipeline.util.arrays import Groups
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, make_site

HOUR = np.arange(24)
CLEAR_KWH = 4 * np.sin(np.pi * (HOUR + 0.5 - 6) / 12).clip(0)


def curtailment(energy_kwh):
    return Curtailment(energy_kwh, CLEAR_KWH, CLEAR_KWH, Groups(np.zeros(24)))


@pytest.mark.parametrize(
    "limit_kwh",
    [np.where(HOUR >= 12, 0.5, 9), np.where((HOUR >= 10) & (HOUR < 15), 0, 9), 2.0],
    ids=["full_battery", "negative_prices", "export_limit"],
)
def test_curtailed_hours_are_raised_to_what_the_others_suggest(limit_kwh):
    available_kwh = 0.9 * CLEAR_KWH
    energy_kwh = np.minimum(available_kwh, limit_kwh)
    found = curtailment(energy_kwh)
    assert (found.lost_kwh >= 0).all()
    assert (energy_kwh + found.lost_kwh).sum() == approx(available_kwh.sum(), rel=0.06)
    assert found.is_evident().item()


@pytest.mark.parametrize(
    "share",
    [0.6, 0.02, 0, np.where(np.isin(HOUR, [11, 12]), 0.2, 1)],
    ids=["weakened", "snow", "off", "passing_cloud"],
)
def test_a_day_that_is_only_weak_is_left_as_it_is(share):
    assert not curtailment(share * CLEAR_KWH).lost_kwh.any()


def test_shade_does_not_look_curtailed():
    assert not curtailment(np.where(HOUR >= 12, 0.3, 1) * CLEAR_KWH).is_evident().item()


def of_hours(energy_kwh, clear_kwh=1.0):
    """A day of just these hours, by default under an even sun."""
    clear_kwh = np.broadcast_to(clear_kwh, len(energy_kwh)).astype(float)
    return Curtailment(np.array(energy_kwh, float), clear_kwh, clear_kwh, Groups(0 * clear_kwh))


def cut(first, last, share):
    return np.where((first <= HOUR) & (last >= HOUR), share, 1) * CLEAR_KWH


@pytest.mark.parametrize(
    ("energy_kwh", "is_curtailed"),
    [
        ([1, 1, 0.45], True),
        ([1, 1, 0.55], False),
        # Three hours within 80 % of the peak are a flat top, which is curtailed below 90 %.
        ([1, 1, 0.85], True),
        ([1, 1, 0.95], False),
        ([1, 1, 0.75], False),
        ([1, 0.85], False),
    ],
)
def test_an_hour_is_curtailed_below_half_or_on_a_flat_top(energy_kwh, is_curtailed):
    assert of_hours(energy_kwh).may_be_curtailed[-1] == is_curtailed


def test_an_hour_under_a_tenth_of_the_highest_sun_is_not_judged():
    assert of_hours([1, 0], [1, 0.12]).may_be_curtailed[-1]
    assert not of_hours([1, 0], [1, 0.08]).may_be_curtailed[-1]


def test_the_hours_beside_a_deep_cut_count_too_and_those_beside_a_flat_top_do_not():
    assert HOUR[curtailment(cut(10, 13, 0.4)).may_be_curtailed].tolist() == list(range(9, 15))
    assert HOUR[curtailment(CLEAR_KWH.clip(max=2)).may_be_curtailed].tolist() == list(range(8, 16))


@pytest.mark.parametrize(
    ("energy_kwh", "clear_kwh", "available_kwh"),
    [
        (0.06, 0.1, 0.06 / (0.1 + 0.02)),
        (0.2, 0.1, 1),
        (0.7, 0.5, 1.2 * 0.7 / (0.5 + 0.2)),
        (1, 0.5, 1.25),
        (1.2, 1, (1.2 + 0.03 * 5) / (1 + 0.03 * 5)),
    ],
    ids=["dawn", "dawn_up_to_the_stated_size", "damped", "highest_peak", "prior"],
)
def test_what_one_early_hour_says_of_four_at_zero(energy_kwh, clear_kwh, available_kwh):
    found = of_hours([energy_kwh, 0, 0, 0, 0, 0], [clear_kwh, 0, 1, 1, 1, 1])
    assert found.lost_kwh == approx([0, 0, *[available_kwh] * 4])


def test_an_hour_without_a_reading_does_not_lower_the_estimate():
    assert of_hours([1, np.nan, 1, 0, 0, 0]).lost_kwh == approx([0, 0, 0, 1, 1, 1])


def test_a_loss_counts_from_15_percent_of_the_day():
    # These lose 16.3 and 14.6 %.
    assert curtailment(cut(14, 16, 0.3)).lost_kwh.sum() == approx(0.7 * CLEAR_KWH[14:17].sum())
    assert not curtailment(cut(15, 17, 0)).lost_kwh.any()


def following_the_sun(elasticity):
    return np.where((HOUR >= 12) & (HOUR <= 16), 0.6 * (CLEAR_KWH / 4) ** elasticity, CLEAR_KWH)


@pytest.mark.parametrize(
    ("evident_kwh", "doubtful_kwh"),
    [
        (cut(10, 13, 0), cut(11, 13, 0)),
        (CLEAR_KWH.clip(max=2.4), CLEAR_KWH.clip(max=2.6)),
        (following_the_sun(0.25), following_the_sun(0.35)),
    ],
    ids=["four_hours", "a_fifth_of_the_day", "flat"],
)
def test_evident_curtailment_is_long_large_and_flat(evident_kwh, doubtful_kwh):
    assert curtailment(evident_kwh).is_evident().item()
    assert not curtailment(doubtful_kwh).is_evident().item()


SOLAR_HOURS = solar_hours(make_site(), Days(day(1), day(1)))
AVAILABLE_KWH = SOLAR_HOURS["clear_sky_kwh"].to_numpy()
IS_NOON = (HOUR >= 11) & (HOUR < 15)


def assessed(energy_kwh, curtailed, **context):
    log = SOLAR_HOURS[["period_start", "period_end"]].assign(
        file="log.csv", naming="", inverter="", energy_kwh=energy_kwh, is_counted=False
    )
    return assess(log, SOLAR_HOURS, make_site(curtailed=curtailed), Context(**context))


@pytest.mark.parametrize(("limit_kw", "reason"), [(0, "inverter_off"), (0.8, "stuck_value")])
def test_a_curtailed_roof_may_stand_still_at_noon(limit_kw, reason):
    energy_kwh = np.where(IS_NOON, limit_kw, AVAILABLE_KWH)
    assert assessed(energy_kwh, curtailed=None).days["reason"].item() == reason
    assert assessed(energy_kwh, curtailed=True).days["is_usable"].item()


def test_the_available_energy_is_restored_at_a_curtailed_site():
    days, hours, _ = assessed(np.where(IS_NOON, 0, AVAILABLE_KWH), curtailed=True)
    assert days["held_back_kwh"].item() == approx(AVAILABLE_KWH[IS_NOON].sum(), rel=0.05)
    assert hours["held_back_kwh"].sum() == approx(days["held_back_kwh"].item())
    assert days["peak_kw"].item() == approx(AVAILABLE_KWH.max(), rel=0.05)
    # The cut is no sign of clouds.
    assert days["roughness"].isna().item()
    assert not days["looks_held_back"].item()


@pytest.mark.parametrize("curtailed", [None, False])
def test_any_other_site_keeps_its_log_and_is_suspected_unless_it_says_no(curtailed):
    days = assessed(
        np.where(HOUR >= 12, AVAILABLE_KWH.clip(max=0.4), AVAILABLE_KWH), curtailed
    ).days
    assert days["held_back_kwh"].item() == 0
    assert days["looks_held_back"].item() == (curtailed is None)


def test_clouds_that_were_forecast_are_no_curtailment():
    cloudy_kwh = np.where(IS_NOON, 0.2, 1) * AVAILABLE_KWH
    assert assessed(cloudy_kwh, True, physics_kwh=cloudy_kwh).days["held_back_kwh"].item() == 0
    assert assessed(cloudy_kwh, True).days["held_back_kwh"].item() > 0


@pytest.mark.parametrize(("day_count", "least_count"), [(10, 5), (45, 8), (365, 8)])
def test_a_log_is_called_curtailed_from_five_days_and_17_percent_of_45(day_count, least_count):
    def warning(count):
        days = pd.DataFrame({"looks_held_back": np.arange(day_count) < count, "peak_kw": 1.0})
        days["date"] = pd.date_range("2025-01-01", periods=day_count)
        return problems.curtailed(days, make_site())

    assert f"curtailed on {least_count} of the days" in warning(least_count).message
    assert warning(least_count - 1) is None
