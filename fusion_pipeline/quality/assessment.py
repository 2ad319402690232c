"""From logged intervals to days that are usable, or have a reason why not."""

import numpy as np
import pandas as pd

from fusion_pipeline.config import Site
from fusion_pipeline.days import day_sums
from fusion_pipeline.quality import intervals, rules, totals

LOOK_BACK_DAYS = totals.INVERTER_MEMORY_DAYS + rules.CAPACITY_MEMORY_DAYS
_NOTHING_STATED = pd.Series(dtype=float)
_NO_FORECASTS = pd.DataFrame(columns=["gti_kwh", "snow_cm"], dtype=float)


def assess(
    log: pd.DataFrame,
    hours: pd.DataFrame,
    site: Site,
    stated_kwh: pd.Series = _NOTHING_STATED,
    forecasts: pd.DataFrame = _NO_FORECASTS,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The days by date, and the hours that were measured.

    `hours` has the sun and the clear sky. `stated_kwh` serves on days that the log does not cover.
    """
    rows, dates = intervals.on_days(log, hours), hours["date"]
    is_spike = intervals.spikes(rows, site.kwp)
    is_stuck = intervals.stuck(rows[~is_spike], site.max_power_kw)
    hourly = _hourly(rows[~is_spike], hours, site.kwp)
    is_dark = rules.dark_hours(hourly, site.kwp)
    noon_offset_h = _mean_hour(hourly, "energy_kwh") - _mean_hour(hourly, "clear_sky_kwh")
    hourly["energy_kwh"] = hourly["energy_kwh"].mask(is_dark, 0)

    days = totals.daily_energy(hourly)
    stated_kwh = stated_kwh.reindex(days.index)
    is_stated = stated_kwh.notna() & rules.has_gaps(days)
    days.loc[is_stated] = days.assign(energy_kwh=stated_kwh, coverage=1.0, measured_share=1.0)
    energy_kwh = days["energy_kwh"]

    def logged(is_faulty: pd.Series, on: pd.Series) -> pd.Series:
        return ~is_stated & days.index.isin(on[is_faulty.index[is_faulty]])

    reason = rules.reasons(
        {
            "excluded": rules.is_excluded(days.index, site),
            "no_data": energy_kwh.isna(),
            "stuck_value": logged(is_stuck, rows["date"]),
            "spike": logged(is_spike, rows["date"]),
            "output_in_the_dark": logged(is_dark, dates),
            "gaps_in_daylight": rules.has_gaps(days),
            "snow": rules.is_under_snow(energy_kwh, forecasts),
            "inverter_off": rules.was_off(hourly, energy_kwh, site.kwp),
            "above_capacity": rules.is_above_capacity(hourly, energy_kwh, site.kwp),
        }
    )
    clear_sky_kwh = day_sums(hours["clear_sky_kwh"], dates)
    has_shape = (day_sums(hourly["energy_kwh"] * hourly["is_resolved"], dates) > 0) & (
        days["coverage"] >= rules.MIN_COVERAGE
    )
    days = days.assign(
        reason=reason,
        is_usable=reason.isna(),
        clearness=energy_kwh / clear_sky_kwh.where(clear_sky_kwh > 0.1 * site.kwp),
        noon_offset_h=((noon_offset_h + 12) % 24 - 12).where(has_shape),
        disagreement=hourly["disagreement"].groupby(dates).max(),
    )
    is_measured = hourly["is_resolved"] & (hourly["known_share"] > 0.99)
    return days, hourly[is_measured & (hourly["measured_share"] >= 0.5)]


def assess_without_site(log: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    """The days by date, where the sun and the size are unknown: only gaps can be told.

    The log's own days around each day stand in for the clear sky.
    """
    flat = hours.assign(ghi_clear=1.0)
    rows = intervals.on_days(log, flat)
    kwp = float(np.nan_to_num(rows["power_kw"].quantile(0.99)))
    clock = hours.groupby("date").cumcount()
    by_clock = _hourly(rows, flat, kwp).assign(clock=clock)
    by_clock = by_clock.pivot(index="date", columns="clock", values="energy_kwh")
    usual = by_clock.rolling(15, min_periods=1, center=True).mean()
    usual = usual.interpolate(axis="columns", limit_area="inside").fillna(0)
    shape = 800 * usual.to_numpy()[pd.factorize(hours["date"])[0], clock] / (kwp or 1)
    shaped = hours.assign(ghi_clear=shape)
    days = totals.daily_energy(_hourly(intervals.on_days(log, shaped), shaped, kwp))
    reason = rules.reasons(
        {"no_data": days["energy_kwh"].isna(), "gaps_in_daylight": rules.has_gaps(days)}
    )
    return days.assign(reason=reason, is_usable=reason.isna())


def _hourly(rows: pd.DataFrame, hours: pd.DataFrame, kwp: float) -> pd.DataFrame:
    bridged = intervals.with_bridges(rows, hours)
    return totals.with_sleep(totals.hourly_energy(bridged, hours, kwp), kwp)


def _mean_hour(hourly: pd.DataFrame, column: str) -> pd.Series:
    """The time of day around which `column` is centred, taken on the circle of the clock.

    Only the foot of the curve counts, which is diffuse light: shade and clouds barely move it.
    """
    foot = hourly[column].clip(upper=0.2 * hourly.groupby("date")[column].transform("max"))
    angle = 2 * np.pi / 24 * hourly.groupby("date").cumcount()
    sine, cosine = (day_sums(foot * x(angle), hourly["date"]) for x in (np.sin, np.cos))
    return 24 / (2 * np.pi) * np.arctan2(sine, cosine)
