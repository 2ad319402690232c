"""From logged intervals to days that are usable, or have a reason why not."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from fusion_pipeline.arrays import Runs, ratio
from fusion_pipeline.config import Site
from fusion_pipeline.days import day_numbers
from fusion_pipeline.frames import column_of
from fusion_pipeline.hours import by_day, duration_h, periods_with
from fusion_pipeline.quality import curves, intervals, rules, totals
from fusion_pipeline.quality.curtailment import HeldBack
from fusion_pipeline.quality.intervals import Intervals
from fusion_pipeline.quality.sleep import with_sleep
from fusion_pipeline.quality.tracks import Track

# The day on which the clocks go back is the longest.
MAX_HOURS_IN_A_DAY = 25

# The thresholds below are set by judgement.

# A day with fewer clear-sky full-load hours is too dark to have a clearness.
MIN_CLEARNESS_FULL_LOAD_HOURS = 0.1
# An hour is measured if all of it is known, and no more than half of it is bridged.
WHOLE_HOUR_SHARE = 0.99
MIN_MEASURED_HOUR_SHARE = 0.5
# Without a site, this quantile of the logged power stands in for its kWp. The mean of so many
# days stands in for the clear sky, with an output of 1 kW per kWp taken as this irradiance.
STAND_IN_KWP_LEVEL = 0.99
STAND_IN_DAYS = 15
STAND_IN_FULL_LOAD_W_M2 = 800.0


class Context(NamedTuple):
    """What is known beside the log."""

    # For each day: a total that the owner states, the physics forecast, and the lying snow.
    stated_kwh: np.ndarray | float = np.nan
    gti_kwh: np.ndarray | float = np.nan
    snow_cm: np.ndarray | float = np.nan
    # For each hour: the physics forecast, and the most that the stated inverters let through.
    physics_kwh: np.ndarray | float = np.nan
    inverter_kw: np.ndarray | float = np.inf
    # For the days before: their capacity shares, and by naming how many inverters logged.
    capacity_shares: np.ndarray = np.full(rules.CAPACITY_MEMORY_DAYS, np.nan)
    inverters: Mapping[str, np.ndarray] = {}
    # The first day that is not over.
    today: date = date.max


class Assessment(NamedTuple):
    """A row for each day, a row for each measured hour, and the inverters by naming and day."""

    days: pd.DataFrame
    hours: pd.DataFrame
    inverters: dict[str, np.ndarray]


_NO_CONTEXT = Context()


def assess(
    log: pd.DataFrame, hours: pd.DataFrame, site: Site, context: Context = _NO_CONTEXT
) -> Assessment:
    """The energy of each day of `hours`, and whether the day can be learned from.

    `hours` has the sun and the clear sky. A stated total serves where the log has gaps.
    """
    days = by_day(hours)
    dates = hours["date"].array[days.starts]
    clear_kwh = column_of(hours, "clear_sky_kwh")

    rows = Intervals.of(log, hours)
    is_spike = intervals.spikes(rows, site.kwp)
    has_spike = _on_days(rows.day[is_spike], days)
    rows = rows[~is_spike]
    is_stuck = intervals.stuck(rows, hours, site)
    has_stuck_value = _on_days(rows.day[is_stuck], days)

    track, inverters = _filled_track(rows, hours, site.kwp, context.inverters)
    # The offset comes first, since output in the dark may be that of a wrong clock.
    noon_offset_h = curves.noon_offset_h(track.energy_kwh, clear_kwh, days)
    is_dark = rules.dark_hours(track, hours, site.kwp)
    track = track._replace(energy_kwh=np.where(is_dark, 0, track.energy_kwh))

    logged = totals.daily_energy(track, hours)
    has_gaps = rules.has_gaps(logged)
    is_from_log = np.isnan(context.stated_kwh) | ~has_gaps
    energy_kwh = np.where(is_from_log, logged.energy_kwh, context.stated_kwh)
    capacity_share = rules.capacity_share(track, hours, energy_kwh, site.kwp)
    reason = rules.reasons(
        {
            "excluded": rules.is_excluded(day_numbers(dates), site),
            "no_data": np.isnan(energy_kwh),
            "unfinished": day_numbers(dates) >= context.today.toordinal(),
            "stuck_value": is_from_log & has_stuck_value,
            "spike": is_from_log & has_spike,
            "output_in_the_dark": is_from_log & days.any(is_dark),
            "gaps_in_daylight": is_from_log & has_gaps,
            "snow": rules.is_under_snow(energy_kwh, context.gti_kwh, context.snow_cm),
            "inverter_off": rules.was_off(track, hours, energy_kwh, site),
            "above_capacity": rules.is_above_capacity(capacity_share, context.capacity_shares),
        }
    )

    has_curve = days.any(track.is_resolved & (track.energy_kwh > 0)) & ~has_gaps
    curve_kwh = np.where(_is_measured(track) & has_curve[days.of_row], track.energy_kwh, np.nan)
    expected_kwh = np.where(np.isnan(context.physics_kwh), clear_kwh, context.physics_kwh)
    held_back = HeldBack(curve_kwh, expected_kwh, clear_kwh, days)
    lost_kwh = held_back.lost_kwh * bool(site.curtailed)
    day_lost_kwh = days.sum(lost_kwh)
    curve_kw = curve_kwh / duration_h(hours)
    columns = {
        "date": dates,
        "energy_kwh": energy_kwh,
        "is_usable": pd.isna(reason),
        "reason": reason,
        "coverage": np.where(is_from_log, logged.coverage, 1),
        "clearness": _clearness(energy_kwh, days.sum(clear_kwh), site.kwp),
        "noon_offset_h": np.where(has_curve, noon_offset_h, np.nan),
        "disagreement": days.max(track.disagreement),
        "capacity_share": capacity_share,
        "held_back_kwh": day_lost_kwh,
        "looks_held_back": held_back.is_plain() & (site.curtailed is None),
        "roughness": np.where(day_lost_kwh > 0, np.nan, curves.roughness(curve_kwh, hours)),
        "peak_kw": days.max(curve_kw + lost_kwh / duration_h(hours)),
        "inverter_share": curves.inverter_share(curve_kw, energy_kwh, hours, context.inverter_kw),
    }
    measured_hours = periods_with(
        hours, _is_measured(track), energy_kwh=track.energy_kwh, held_back_kwh=lost_kwh
    )
    return Assessment(pd.DataFrame(columns), measured_hours, inverters)


def assess_without_site(log: pd.DataFrame, hours: pd.DataFrame, today: date) -> pd.DataFrame:
    """The `date`, `energy_kwh`, `is_usable` and `reason` of each day of `hours`.

    The sun and the site's size are unknown, so gaps are the only fault that can be told.
    """
    rows = Intervals.of(log, hours)
    kwp = float(np.quantile(rows.power_kw, STAND_IN_KWP_LEVEL)) if len(log) else 0.0
    hours = hours.assign(ghi_clear=_stand_in_clear_sky_w_m2(rows, hours, kwp))
    track, _ = _filled_track(rows, hours, kwp, earlier_inverters={})
    logged = totals.daily_energy(track, hours)
    dates = hours["date"].array[by_day(hours).starts]
    reason = rules.reasons(
        {
            "no_data": np.isnan(logged.energy_kwh),
            "unfinished": day_numbers(dates) >= today.toordinal(),
            "gaps_in_daylight": rules.has_gaps(logged),
        }
    )
    columns = {
        "date": dates,
        "energy_kwh": logged.energy_kwh,
        "is_usable": pd.isna(reason),
        "reason": reason,
    }
    return pd.DataFrame(columns)


def _stand_in_clear_sky_w_m2(rows: Intervals, hours: pd.DataFrame, kwp: float) -> np.ndarray:
    """A clear sky for each hour, from the log's mean at that time on the days around it."""
    days = by_day(hours)
    hour_of_day = days.positions()
    evenly_lit_hours = hours.assign(ghi_clear=1.0)
    track, _ = _filled_track(rows, evenly_lit_hours, kwp, earlier_inverters={})
    by_day_and_hour_kwh = np.full((len(days), MAX_HOURS_IN_A_DAY), np.nan)
    by_day_and_hour_kwh[days.of_row, hour_of_day] = track.energy_kwh

    nearby_days = pd.DataFrame(by_day_and_hour_kwh).rolling(
        STAND_IN_DAYS, min_periods=1, center=True
    )
    # An hour that is never logged is filled in between logged ones, and is night outside them.
    usual = nearby_days.mean().interpolate(axis="columns", limit_area="inside")
    usual = usual.fillna(0).clip(lower=0)
    usual_kwh = usual.to_numpy()[days.of_row, hour_of_day]
    return STAND_IN_FULL_LOAD_W_M2 * usual_kwh / (kwp or 1)


def _filled_track(
    rows: Intervals, hours: pd.DataFrame, kwp: float, earlier_inverters: Mapping[str, np.ndarray]
) -> tuple[Track, dict[str, np.ndarray]]:
    """What `totals.hourly_energy` gives, with short gaps and the inverter's sleep filled in."""
    bridged_rows = intervals.with_bridges(rows, hours)
    track, inverters = totals.hourly_energy(bridged_rows, hours, kwp, earlier_inverters)
    return with_sleep(track, hours, kwp), inverters


def _on_days(day_positions: np.ndarray, days: Runs) -> np.ndarray:
    """Whether each of `days` is among these positions."""
    return np.isin(np.arange(len(days)), day_positions)


def _clearness(energy_kwh: np.ndarray, clear_kwh: np.ndarray, kwp: float) -> np.ndarray:
    """Each day's share of its clear-sky energy, and NaN for a day with almost no sun."""
    has_sun = clear_kwh > MIN_CLEARNESS_FULL_LOAD_HOURS * kwp
    return np.where(has_sun, ratio(energy_kwh, clear_kwh), np.nan)


def _is_measured(track: Track) -> np.ndarray:
    is_whole = track.known_share > WHOLE_HOUR_SHARE
    is_mostly_measured = track.measured_share >= MIN_MEASURED_HOUR_SHARE
    return track.is_resolved & is_whole & is_mostly_measured
