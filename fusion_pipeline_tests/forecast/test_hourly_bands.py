import numpy as np
from pytest import approx

from fusion_pipeline.forecast import hourly_bands
from fusion_pipeline.forecast.hourly_bands import FIRST_FACTORS, RawBands, calibrated, next_factors
from fusion_pipeline.util.arrays import Groups

ZENITH_DEG = np.array([85, 82, 70, 60, 50, 50, 60, 70, 82, 85])


def raw_bands(days):
    """A median of 10 with spreads of 1, and bounds that do not bind."""
    ones = np.ones(days * len(ZENITH_DEG))
    return RawBands(
        p50_kwh=10 * ones,
        spread_down_kwh=ones,
        spread_up_kwh=ones,
        max_p10_kwh=10 * ones,
        min_p90_kwh=10 * ones,
        limit_kwh=100 * ones,
        zenith_deg=np.tile(ZENITH_DEG, days),
    )


def test_a_tenth_of_hours_comes_to_lie_beyond_each_side_under_a_high_and_a_low_sun():
    raw = raw_bands(days=600)
    day = np.arange(600).repeat(len(ZENITH_DEG))
    is_low = raw.zenith_deg > 80
    errors = np.random.default_rng(0).normal(size=len(day))
    # The raw band is too narrow below under a high sun, and too narrow above under a low one.
    actual_kwh = 10 + errors * np.where((errors > 0) == is_low, 2, 0.6)
    (p10_kwh, p90_kwh), _ = calibrated(raw, actual_kwh, Groups(day), FIRST_FACTORS)
    for hours in (is_low & (day > 200), ~is_low & (day > 200)):
        assert (actual_kwh < p10_kwh)[hours].mean() == approx(0.1, abs=0.015)
        assert (actual_kwh > p90_kwh)[hours].mean() == approx(0.1, abs=0.015)


def test_an_hour_varies_more_than_its_day_and_a_dim_one_most():
    energy_shares = np.array([0.1, 0.3, 0.6])
    spread_shares = hourly_bands.spread_shares(energy_shares, Groups(np.zeros(3)))
    dim, middle, best = spread_shares / energy_shares
    assert dim > 1.2 * middle > 1.4 * best > 1.4


def test_a_day_without_readings_changes_nothing():
    band_kwh = raw_bands(days=1).band_kwh(FIRST_FACTORS)
    unknown_kwh = np.full(len(ZENITH_DEG), np.nan)
    assert (next_factors(FIRST_FACTORS, band_kwh, unknown_kwh, ZENITH_DEG) == FIRST_FACTORS).all()


def test_misses_that_no_factor_can_mend_do_not_make_it_run_away():
    raw = raw_bands(days=100)
    days = Groups(np.arange(100).repeat(len(ZENITH_DEG)))
    _, factors = calibrated(raw, 2 * raw.limit_kwh, days, FIRST_FACTORS)
    down, up = factors[-1]
    assert set(down) == {hourly_bands.MIN_FACTOR}
    assert set(up) == {hourly_bands.MAX_FACTOR}
