"""The rest of the day at 11:00, on made-up roofs whose errors either last or do not."""

import numpy as np
import pytest

from fusion_pipeline.forecast.intraday import Curves, examples_of
from fusion_pipeline.pipeline.stages.live_forecasts.correction import Readings, live_day
from fusion_pipeline.pipeline.stages.live_forecasts.history import LEARNED_DAYS, HourlyHistory
from fusion_pipeline.pipeline.stages.live_forecasts.weather import UpdatedForecast

DAYS = 400
LEVELS = np.array([0.025, 0.1, 0.5, 0.9, 0.975])
CLEAR_KW = np.sin(np.pi * (np.arange(25) + 0.5 - 6) / 12).clip(0)
FORECAST_KW = 0.6 * CLEAR_KW
# The day-ahead band is far too wide, so only the roof's own errors can set the live one right.
QUANTILES_KW = np.outer(FORECAST_KW, [0.1, 1, 1.9])
DAY = UpdatedForecast(
    day_ahead_kw=FORECAST_KW.repeat(4),
    forecast_kw=FORECAST_KW.repeat(4),
    quantiles_kw=QUANTILES_KW.repeat(4, axis=0),
    clear_kw=CLEAR_KW.repeat(4),
    shape_kw=CLEAR_KW.repeat(4),
    ceiling_kw=np.full(100, 2.0),
    total_kwh=FORECAST_KW.sum(),
    max_kwh=2 * CLEAR_KW.sum(),
    day_quantiles_kwh=FORECAST_KW.sum() * 2 * LEVELS,
)


def history_of(measured_kw):
    forecast_kw, clear_kw, p10_kw, _, p90_kw = (
        np.broadcast_to(curve, measured_kw.shape)
        for curve in (FORECAST_KW, CLEAR_KW, *QUANTILES_KW.T)
    )
    curves = Curves(forecast_kw, clear_kw, measured_kw, step_h=1)
    return HourlyHistory(curves, p10_kw, p90_kw, examples_of(curves))


@pytest.mark.parametrize(
    ("lasting", "fleeting", "most_error_share"), [(0.15, 0.02, 0.3), (0, 0.15, 1.05)]
)
def test_the_weights_and_the_band_are_the_roof_s_own(lasting, fleeting, most_error_share):
    random = np.random.default_rng(3)
    shape = (LEARNED_DAYS + DAYS, 25)
    errors = random.normal(0, lasting, (shape[0], 1)) + random.normal(0, fleeting, shape)
    measured_kw = FORECAST_KW + errors * CLEAR_KW
    past = history_of(measured_kw)

    days = []
    for position, of_day_kw in enumerate(measured_kw[LEARNED_DAYS:]):
        read_kw = np.where(np.arange(25) < 11, of_day_kw, np.nan).repeat(4)
        readings = Readings(read_kw, read_kw)
        days.append(live_day(DAY, readings, past.before(position), 11, LEVELS))

    actual_kwh = measured_kw[LEARNED_DAYS:, 11:].sum(axis=1)
    live_error_kwh = np.abs([day.remaining_kwh for day in days] - actual_kwh).mean()
    day_ahead_error_kwh = np.abs(FORECAST_KW[11:].sum() - actual_kwh).mean()
    assert live_error_kwh < most_error_share * day_ahead_error_kwh
    _, p10_kwh, _, p90_kwh, _ = np.transpose([day.remaining_quantiles_kwh for day in days])
    assert 0.75 < np.mean((p10_kwh <= actual_kwh) & (actual_kwh <= p90_kwh)) < 0.85


def test_the_band_widens_with_the_lead_quarter_by_quarter():
    lasting_errors = np.random.default_rng(3).normal(0, 0.15, (LEARNED_DAYS, 1))
    measured_kw = FORECAST_KW + lasting_errors * CLEAR_KW
    past = history_of(measured_kw)
    read_kw = np.where(np.arange(100) < 44, DAY.forecast_kw, np.nan)
    day = live_day(DAY, Readings(read_kw, read_kw), past, 11, LEVELS)
    # The day-ahead band is the same in all four quarters from 14:00.
    assert np.diff(day.quantiles_kw[56:60, -1] - day.forecast_kw[56:60]).min() > 0


@pytest.mark.parametrize("share", [0.3, 1.6], ids=["gloomier", "brighter"])
def test_an_error_lasts_if_it_is_far_beyond_the_roof_s_usual_ones(share):
    def left_of_the_miss(usual_error):
        fleeting_errors = np.random.default_rng(3).normal(0, usual_error, (LEARNED_DAYS, 25))
        past = history_of(FORECAST_KW + fleeting_errors * CLEAR_KW)
        read_kw = np.where(np.arange(100) < 44, share * DAY.forecast_kw, np.nan)
        day = live_day(DAY, Readings(read_kw, read_kw), past, 11, LEVELS)
        return (day.remaining_kwh / FORECAST_KW[11:].sum() - share) / (1 - share)

    assert 0 < left_of_the_miss(usual_error=0.01) < 0.35
    assert left_of_the_miss(usual_error=0.15) > 0.7
