"""From logged intervals to days that are usable, or have a reason why not."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.config import Site
from fusion_pipeline.days import day_numbers
from fusion_pipeline.hours import by_day, periods_with
from fusion_pipeline.quality import intervals, rules, totals
from fusion_pipeline.quality.intervals import Intervals
from fusion_pipeline.quality.totals import Track


class Context(NamedTuple):
    """What is known beside the log: by day, or of the days before for the last two."""

    stated_kwh: np.ndarray | float = np.nan
    gti_kwh: np.ndarray | float = np.nan
    snow_cm: np.ndarray | float = np.nan
    capacity_shares: np.ndarray = np.full(rules.CAPACITY_MEMORY_DAYS, np.nan)
    inverters: Mapping[str, np.ndarray] = {}


class Assessment(NamedTuple):
    """`hours` are those that were measured, and `inverters` how many logged, by naming and day."""

    days: pd.DataFrame
    hours: pd.DataFrame
    inverters: dict[str, np.ndarray]


_NO_CONTEXT = Context()


def assess(
    log: pd.DataFrame, hours: pd.DataFrame, site: Site, context: Context = _NO_CONTEXT
) -> Assessment:
    """`hours` has the sun and the clear sky. A stated total serves where the log has gaps."""
    rows, days, clear_kwh = (
        Intervals.of(log, hours),
        by_day(hours),
        hours["clear_sky_kwh"].to_numpy(),
    )
    is_spike = intervals.spikes(rows, site.kwp)
    spike_days, rows = rows.day[is_spike], rows[~is_spike]
    stuck_days = rows.day[intervals.stuck(rows, hours, site.max_power_kw)]
    track, inverters = _track(rows, hours, site.kwp, context.inverters)
    is_dark = rules.dark_hours(track, hours, site.kwp)
    noon_offset_h = _mean_hour(track.energy_kwh, days) - _mean_hour(clear_kwh, days)
    track = track._replace(energy_kwh=np.where(is_dark, 0, track.energy_kwh))

    logged_kwh, coverage, measured_share = totals.daily_energy(track, hours)
    has_gaps = rules.has_gaps(coverage, measured_share)
    is_logged = np.isnan(context.stated_kwh) | ~has_gaps
    energy_kwh = np.where(is_logged, logged_kwh, context.stated_kwh)
    capacity_share = rules.capacity_share(track, hours, energy_kwh, site.kwp)
    dates, position = hours["date"].array[days.starts], np.arange(len(days))
    reason = rules.reasons(
        {
            "excluded": rules.is_excluded(day_numbers(dates), site),
            "no_data": np.isnan(energy_kwh),
            "stuck_value": is_logged & np.isin(position, stuck_days),
            "spike": is_logged & np.isin(position, spike_days),
            "output_in_the_dark": is_logged & days.any(is_dark),
            "gaps_in_daylight": is_logged & has_gaps,
            "snow": rules.is_under_snow(energy_kwh, context.gti_kwh, context.snow_cm),
            "inverter_off": rules.was_off(track, hours, energy_kwh, site.kwp),
            "above_capacity": rules.is_above_capacity(capacity_share, context.capacity_shares),
        }
    )
    day_clear_kwh = days.sum(clear_kwh)
    has_shape = days.any(track.energy_kwh * track.is_resolved > 0) & ~has_gaps
    columns = {
        "date": dates,
        "energy_kwh": energy_kwh,
        "is_usable": pd.isna(reason),
        "reason": reason,
        "coverage": np.where(is_logged, coverage, 1),
        "clearness": ratio(energy_kwh, day_clear_kwh * (day_clear_kwh > 0.1 * site.kwp)),
        "noon_offset_h": np.where(has_shape, (noon_offset_h + 12) % 24 - 12, np.nan),
        "disagreement": days.max(track.disagreement),
        "capacity_share": capacity_share,
    }
    is_measured = track.is_resolved & (track.known_share > 0.99) & (track.measured_share >= 0.5)
    measured = periods_with(hours, is_measured, energy_kwh=track.energy_kwh)
    return Assessment(pd.DataFrame(columns), measured, inverters)


def assess_without_site(log: pd.DataFrame, hours: pd.DataFrame) -> pd.DataFrame:
    """The days, where the sun and the size are unknown: only gaps can be told.

    The log's own days around each day stand in for the clear sky.
    """
    rows, days = Intervals.of(log, hours), by_day(hours)
    kwp = float(np.quantile(rows.power_kw, 0.99)) if len(log) else 0.0
    by_clock, clock = np.full((len(days), 25), np.nan), _clock(days)
    by_clock[days.of_row, clock] = _track(rows, hours.assign(ghi_clear=1.0), kwp, {})[0].energy_kwh
    usual = pd.DataFrame(by_clock).rolling(15, min_periods=1, center=True).mean()
    usual = usual.interpolate(axis="columns", limit_area="inside").fillna(0).clip(lower=0)
    shaped = hours.assign(ghi_clear=800 * usual.to_numpy()[days.of_row, clock] / (kwp or 1))
    energy_kwh, *shares = totals.daily_energy(_track(rows, shaped, kwp, {})[0], shaped)
    reason = rules.reasons(
        {"no_data": np.isnan(energy_kwh), "gaps_in_daylight": rules.has_gaps(*shares)}
    )
    columns = {"energy_kwh": energy_kwh, "is_usable": pd.isna(reason), "reason": reason}
    return pd.DataFrame({"date": hours["date"].array[days.starts], **columns})


def _track(
    rows: Intervals, hours: pd.DataFrame, kwp: float, earlier: Mapping[str, np.ndarray]
) -> tuple[Track, dict[str, np.ndarray]]:
    track, inverters = totals.hourly_energy(
        intervals.with_bridges(rows, hours), hours, kwp, earlier
    )
    return totals.with_sleep(track, hours, kwp), inverters


def _clock(days: Runs) -> np.ndarray:
    return np.arange(len(days.of_row)) - days.starts[days.of_row]


def _mean_hour(hourly_kwh: np.ndarray, days: Runs) -> np.ndarray:
    """The time of day around which the energy is centred, taken on the circle of the clock.

    Only the foot of the curve counts, which is diffuse light: shade and clouds barely move it.
    """
    foot = np.minimum(hourly_kwh, 0.2 * days.max(hourly_kwh)[days.of_row])
    angle = 2 * np.pi / 24 * _clock(days)
    return (
        24
        / (2 * np.pi)
        * np.arctan2(days.sum(foot * np.sin(angle)), days.sum(foot * np.cos(angle)))
    )
