"""From logged intervals to each day's energy, and the reason if it is not to be trained on."""

from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fusion_pipeline.config import Site
from fusion_pipeline.quality import copies, intervals, totals
from fusion_pipeline.quality.curtailment import Curtailment
from fusion_pipeline.quality.intervals import Intervals
from fusion_pipeline.quality.totals import DailyEnergy, HourlyLog
from fusion_pipeline.util.arrays import Groups, count, ratio
from fusion_pipeline.util.days import day_numbers
from fusion_pipeline.util.frames import column_of
from fusion_pipeline.util.hours import by_day, duration_h, periods_with

# The thresholds of this module are set by judgement.

# A log must cover these shares of a day's sunshine, with and without its bridged gaps.
MIN_LOG_COVERAGE = 0.9
MIN_MEASURED_SHARE = 0.4

# Civil twilight ends when the sun is 6° below the horizon.
DARK_ZENITH_DEG = 96.0
# A meter's offset adds up to less than this in a night.
MAX_DARK_FULL_LOAD_HOURS = 0.05

# Under the thickest cloud a working roof still gives more than this share of a clear day.
MIN_CLEAR_SKY_SHARE = 0.002
# On a day with fewer clear-sky full-load hours, an inverter may never wake up.
MIN_FULL_LOAD_HOURS = 0.5
# Hours at zero under a high sun are an outage, if they are much of a day that was not dull.
OUTAGE_SUN_W_M2 = 200.0
MAX_OFF_SHARE = 0.15
DULL_CLEARNESS = 0.25

# No hour gives more than this.
MAX_HOURLY_KWH_PER_KWP = 1.3
# No day gives more than a sun tracker, with some slack. A tracker's output is taken to rise with
# the square root of the clear-sky GHI, up to its rating.
TRACKER_FULL_LOAD_W_M2 = 600.0
TRACKER_SLACK_H = 0.5
# A site's stated size may be too low. So the limit rises to a margin above a high quantile of
# what the roof gave in the days before, but no further than a few times the stated size.
CAPACITY_MEMORY_DAYS = 30
CAPACITY_LEVEL = 0.85
CAPACITY_MARGIN = 1.5
MAX_UNDERSTATEMENT = 3.0

# A log that has exceeded the stated inverters by this factor, on so many days, is of the DC side
# or of other inverters.
INVERTER_TOLERANCE = 1.03
MIN_DAYS_ABOVE_INVERTER = 3

# A roof is under snow if this much lies, and it gives under this share of the physics forecast.
MIN_SNOW_CM = 1.0
MAX_SHARE_UNDER_SNOW = 0.4

# The foot of a day's curve is what lies below this share of its peak.
FOOT_SHARE = 0.2
# Under less than this share of the day's highest clear sky, a curve is bent by the horizon.
HIGH_SUN_SHARE = 0.4

# The day on which the clocks go back is the longest.
MAX_HOURS_IN_A_DAY = 25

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
MIDDAY_HOURS = [11, 12, 13]


def _reasons(rules: dict[str, np.ndarray]) -> np.ndarray:
    """The name of the first rule that holds on each day, and None where none does."""
    names = np.array(list(rules), object)
    holds = np.array(list(rules.values()))
    first_names = names[holds.argmax(axis=0)]
    first_names[~holds.any(axis=0)] = None
    return first_names


def _has_daylight_gaps(logged: DailyEnergy) -> np.ndarray:
    """Whether the log covers too little of each day's sunshine."""
    return (logged.coverage < MIN_LOG_COVERAGE) | (logged.measured_share < MIN_MEASURED_SHARE)


def is_excluded(days: np.ndarray, site: Site) -> np.ndarray:
    """Whether each of these day numbers is in the site's `exclude`."""
    is_in_a_span = np.zeros(len(days), bool)
    for span in site.exclude:
        is_in_a_span |= (days >= span.first.toordinal()) & (days <= span.last.toordinal())
    return is_in_a_span


def dark_hours(hourly: HourlyLog, hours: pd.DataFrame, kwp: float) -> np.ndarray:
    """Whether each hour is dark, on a day whose dark hours hold more than a meter's offset."""
    days = by_day(hours)
    ghi_clear = column_of(hours, "ghi_clear")
    has_sun_before = days.shifted(ghi_clear, -1) > 0
    has_sun_after = days.shifted(ghi_clear, 1) > 0
    is_near_sun = has_sun_before | (ghi_clear > 0) | has_sun_after
    is_past_twilight = column_of(hours, "zenith") > DARK_ZENITH_DEG
    is_dark = is_past_twilight & ~is_near_sun & hourly.is_resolved
    has_dark_output = days.sum(hourly.energy_kwh * is_dark) > MAX_DARK_FULL_LOAD_HOURS * kwp
    return is_dark & has_dark_output[days.of_row]


def _was_off(
    hourly: HourlyLog, hours: pd.DataFrame, energy_kwh: np.ndarray, site: Site
) -> np.ndarray:
    """Whether the inverter was off on each day, for all of it or for much of it.

    At a curtailed site, hours at zero are curtailment, as under negative prices.
    """
    days = by_day(hours)
    clear_kwh = column_of(hours, "clear_sky_kwh")
    day_clear_kwh = days.sum(clear_kwh)
    was_off_all_day = energy_kwh < MIN_CLEAR_SKY_SHARE * day_clear_kwh

    is_zero = hourly.energy_kwh <= MIN_CLEAR_SKY_SHARE * clear_kwh
    is_off = is_zero & (column_of(hours, "ghi_clear") > OUTAGE_SUN_W_M2)
    missed_clear_kwh = days.sum(clear_kwh * is_off)
    has_missed_much = missed_clear_kwh > MAX_OFF_SHARE * day_clear_kwh
    is_otherwise_bright = energy_kwh > DULL_CLEARNESS * (day_clear_kwh - missed_clear_kwh)
    was_off_in_part = has_missed_much & is_otherwise_bright & (not site.curtailed)

    has_sun_to_wake = days.sum(column_of(hours, "unshaded_kwh")) > MIN_FULL_LOAD_HOURS * site.kwp
    return (was_off_all_day | was_off_in_part) & has_sun_to_wake


def _capacity_share(
    hourly: HourlyLog, hours: pd.DataFrame, energy_kwh: np.ndarray, kwp: float
) -> np.ndarray:
    """The share of the stated kWp that it takes to give each day's best hour, and its total."""
    days = by_day(hours)
    peak_kwh = days.max(np.where(hourly.is_resolved, hourly.energy_kwh, np.nan))
    kwp_for_peak = peak_kwh / MAX_HOURLY_KWH_PER_KWP

    tracker_load = np.minimum(np.sqrt(column_of(hours, "ghi_clear") / TRACKER_FULL_LOAD_W_M2), 1)
    tracker_full_load_h = days.sum(tracker_load * duration_h(hours))
    kwp_for_total = energy_kwh / (tracker_full_load_h + TRACKER_SLACK_H)
    return np.fmax(kwp_for_peak, kwp_for_total) / kwp


def _is_above_capacity(shares: np.ndarray, earlier_shares: np.ndarray) -> np.ndarray:
    """Whether each day's capacity share is more than the site can give.

    `earlier_shares` are those of the CAPACITY_MEMORY_DAYS before the first day.
    """
    past_shares = np.append(earlier_shares, shares[:-1])
    recent_shares = np.sort(sliding_window_view(past_shares, CAPACITY_MEMORY_DAYS))
    # The rank is rounded down, so that a lone outlier among few days does not lift the limit.
    high_rank = (CAPACITY_LEVEL * (count(recent_shares) - 1)).astype(int)
    high_share = recent_shares[np.arange(len(recent_shares)), high_rank]
    limit = CAPACITY_MARGIN * np.nan_to_num(high_share)
    return shares > limit.clip(1, MAX_UNDERSTATEMENT)


def _is_under_snow(
    energy_kwh: np.ndarray, gti_kwh: np.ndarray | float, snow_cm: np.ndarray | float
) -> np.ndarray:
    """Whether each day gave far less than its weather promised, while snow was lying."""
    return (energy_kwh < MAX_SHARE_UNDER_SNOW * gti_kwh) & (snow_cm >= MIN_SNOW_CM)


def _roughness(energy_kwh: np.ndarray, hours: pd.DataFrame) -> np.ndarray:
    """How much each day's clearness bends from hour to hour, over its mean. Clear days are smooth.

    It is NaN without three measured hours in a row under a high sun.
    """
    days = by_day(hours)
    clear_kwh = column_of(hours, "clear_sky_kwh")
    is_sun_high = clear_kwh > HIGH_SUN_SHARE * days.max(clear_kwh)[days.of_row]
    clearness = np.where(is_sun_high, ratio(energy_kwh, clear_kwh), np.nan)
    bends = days.shifted(clearness, -1) - 2 * clearness + days.shifted(clearness, 1)
    return ratio(days.mean(np.abs(bends)), days.mean(clearness))


def _inverter_share(
    power_kw: np.ndarray, day_kwh: np.ndarray, hours: pd.DataFrame, limit_kw: np.ndarray | float
) -> np.ndarray:
    """Each day's highest power over the inverters' stated limit, which is by hour.

    A day without a curve has at least its mean power under the sun.
    """
    days = by_day(hours)
    sunlit_h = days.sum(duration_h(hours) * (column_of(hours, "ghi_clear") > 0))
    highest_kw = np.fmax(days.max(power_kw), ratio(day_kwh, sunlit_h))
    return ratio(highest_kw, days.max(np.broadcast_to(limit_kw, len(hours))))


def _offset_from_noon_h(energy_kwh: np.ndarray, hours: pd.DataFrame) -> np.ndarray:
    """How much later each day's output is centred than its clear sky, from -12 to 12 hours.

    Shade moves only a sunny day, so anywhere between the shaded and the unshaded sky is on time.
    """
    days = by_day(hours)
    centre_h = _centre_h(energy_kwh, days)
    offsets_h = [
        (centre_h - _centre_h(column_of(hours, name), days) + 12) % 24 - 12
        for name in ("clear_sky_kwh", "unshaded_kwh")
    ]
    return np.median([*offsets_h, np.zeros(len(days))], axis=0)


def _centre_h(energy_kwh: np.ndarray, days: Groups) -> np.ndarray:
    """The time around which each day's energy is centred, taken on the circle of the clock.

    Only the foot of the curve counts, which is diffuse light: shade and clouds barely move it.
    """
    peak_kwh = days.max(energy_kwh)[days.of_row]
    foot_kwh = np.minimum(energy_kwh, FOOT_SHARE * peak_kwh)
    angle = 2 * np.pi / 24 * days.positions()
    mean_angle = np.arctan2(days.sum(foot_kwh * np.sin(angle)), days.sum(foot_kwh * np.cos(angle)))
    return 24 / (2 * np.pi) * mean_angle


class Context(NamedTuple):
    """What is known beside the log."""

    # For each day: a total that the owner states, the physics forecast, and the lying snow.
    stated_kwh: np.ndarray | float = np.nan
    gti_kwh: np.ndarray | float = np.nan
    snow_cm: np.ndarray | float = np.nan
    # For each hour: the physics forecast, and the most that the stated inverters let through.
    physics_kwh: np.ndarray | float = np.nan
    inverter_kw: np.ndarray | float = np.inf
    # For the days before: their capacity shares, by `naming` how many inverters logged, and copies.
    capacity_shares: np.ndarray = np.full(CAPACITY_MEMORY_DAYS, np.nan)
    inverters: Mapping[str, np.ndarray] = {}
    repeats: copies.Repeats = copies.NO_REPEATS
    # The first day that is not over.
    today: date = date.max


class Assessment(NamedTuple):
    """A row for each day, a row for each measured hour, and the inverters by `naming` and day."""

    days: pd.DataFrame
    hours: pd.DataFrame
    inverters: dict[str, np.ndarray]


class _CleanLog(NamedTuple):
    """A log without its spikes and its output in the dark. `faults` has the days of each reason."""

    hourly: HourlyLog
    daily: DailyEnergy
    inverters: dict[str, np.ndarray]
    noon_offset_h: np.ndarray
    faults: dict[str, np.ndarray]


def _clean(
    rows: Intervals,
    hours: pd.DataFrame,
    site: Site,
    earlier_inverters: Mapping[str, np.ndarray] | None,
) -> _CleanLog:
    days = by_day(hours)
    is_spike = intervals.spikes(rows, site.kwp)
    has_spike = _on_days(rows.day[is_spike], days)
    rows = rows[~is_spike]
    has_stuck_value = _on_days(rows.day[intervals.stuck(rows, hours, site)], days)

    hourly, inverters = _filled_hours(rows, hours, site.kwp, earlier_inverters)
    # The offset comes first, since output in the dark may be that of a wrong clock.
    noon_offset_h = _offset_from_noon_h(hourly.energy_kwh, hours)
    is_dark = dark_hours(hourly, hours, site.kwp)
    hourly = hourly._replace(energy_kwh=np.where(is_dark, 0, hourly.energy_kwh))
    daily = totals.daily_energy(hourly, hours)
    faults = {
        "stuck_value": has_stuck_value,
        "spike": has_spike,
        "output_in_the_dark": days.any(is_dark),
        "gaps_in_daylight": _has_daylight_gaps(daily),
    }
    return _CleanLog(hourly, daily, inverters, noon_offset_h, faults)


def sound_hours_kwh(log: pd.DataFrame, hours: pd.DataFrame, site: Site) -> np.ndarray:
    """The energy of each measured hour; NaN on a day whose own log shows that it is unusable.

    Unlike `assess`, it needs neither the weather nor earlier days. So it passes snow and copies.
    """
    days = by_day(hours)
    hourly, daily, _, _, faults = _clean(Intervals.of(log, hours), hours, site, None)
    is_unusable = np.any(
        [
            *faults.values(),
            is_excluded(day_numbers(column_of(hours, "date"))[days.starts], site),
            _was_off(hourly, hours, daily.energy_kwh, site),
            _capacity_share(hourly, hours, daily.energy_kwh, site.kwp) > MAX_UNDERSTATEMENT,
        ],
        axis=0,
    )
    return np.where(_is_measured(hourly) & ~is_unusable[days.of_row], hourly.energy_kwh, np.nan)


_NO_CONTEXT = Context()


def assess(
    log: pd.DataFrame, hours: pd.DataFrame, site: Site, context: Context = _NO_CONTEXT
) -> Assessment:
    """Gives each day its energy, and says whether it can be trained on.

    Args:
        log: Rows of `raw_inverter_logs`, in the order of their files.
        hours: Whole days of `solar_hours`, with the sun and the clear sky.
        site: Gives the stated size, the days to `exclude`, and whether it is `curtailed`.
        context: What else is known. A total that it states serves where the log has gaps.

    Returns:
        The rows of `daily_production` and `production_hours`, and the inverters that logged.
    """
    days = by_day(hours)
    dates = hours["date"].array[days.starts]
    clear_kwh = column_of(hours, "clear_sky_kwh")

    rows = Intervals.of(log, hours)
    repeats = copies.repeats(rows, len(days), context.repeats)
    hourly, logged, inverters, noon_offset_h, faults = _clean(rows, hours, site, context.inverters)
    has_gaps = faults["gaps_in_daylight"]
    is_from_log = np.isnan(context.stated_kwh) | ~has_gaps
    energy_kwh = np.where(is_from_log, logged.energy_kwh, context.stated_kwh)
    capacity_share = _capacity_share(hourly, hours, energy_kwh, site.kwp)
    reason = _reasons(
        {
            "excluded": is_excluded(day_numbers(dates), site),
            "no_data": np.isnan(energy_kwh),
            "unfinished": day_numbers(dates) >= context.today.toordinal(),
            **{reason: is_from_log & has_fault for reason, has_fault in faults.items()},
            "snow": _is_under_snow(energy_kwh, context.gti_kwh, context.snow_cm),
            "inverter_off": _was_off(hourly, hours, energy_kwh, site),
            "copied": is_from_log & repeats.is_copy,
            "above_capacity": _is_above_capacity(capacity_share, context.capacity_shares),
        }
    )

    has_curve = days.any(hourly.is_resolved & (hourly.energy_kwh > 0)) & ~has_gaps
    curve_kwh = np.where(_is_measured(hourly) & has_curve[days.of_row], hourly.energy_kwh, np.nan)
    expected_kwh = np.where(np.isnan(context.physics_kwh), clear_kwh, context.physics_kwh)
    curtailment = Curtailment(curve_kwh, expected_kwh, clear_kwh, days)
    lost_kwh = curtailment.lost_kwh * bool(site.curtailed)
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
        "disagreement": days.max(hourly.disagreement),
        "capacity_share": capacity_share,
        "held_back_kwh": day_lost_kwh,
        "looks_held_back": curtailment.is_evident() & (site.curtailed is None),
        "roughness": np.where(day_lost_kwh > 0, np.nan, _roughness(curve_kwh, hours)),
        "peak_kw": days.max(curve_kw + lost_kwh / duration_h(hours)),
        "inverter_share": _inverter_share(curve_kw, energy_kwh, hours, context.inverter_kw),
        **repeats._asdict(),
    }
    measured_hours = periods_with(
        hours, _is_measured(hourly), energy_kwh=hourly.energy_kwh, held_back_kwh=lost_kwh
    )
    return Assessment(pd.DataFrame(columns), measured_hours, inverters)


def assess_without_site(log: pd.DataFrame, hours: pd.DataFrame, today: date) -> pd.DataFrame:
    """The `date`, `energy_kwh`, `is_usable` and `reason` of each day of `hours`.

    The sun and the site's size are unknown, so few faults can be told.
    """
    rows = Intervals.of(log, hours)
    kwp = float(np.quantile(rows.power_kw, STAND_IN_KWP_LEVEL)) if len(log) else 0.0
    hours = hours.assign(ghi_clear=_stand_in_clear_sky_w_m2(rows, hours, kwp))
    hourly, _ = _filled_hours(rows, hours, kwp, earlier_inverters={})
    logged = totals.daily_energy(hourly, hours)
    dates = hours["date"].array[by_day(hours).starts]
    reason = _reasons(
        {
            "no_data": np.isnan(logged.energy_kwh),
            "unfinished": day_numbers(dates) >= today.toordinal(),
            "gaps_in_daylight": _has_daylight_gaps(logged),
            "inverter_off": logged.energy_kwh == 0,
            "copied": copies.repeats(rows, len(dates)).is_copy,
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
    hourly, _ = _filled_hours(rows, evenly_lit_hours, kwp, earlier_inverters={})
    by_day_and_hour_kwh = np.full((len(days), MAX_HOURS_IN_A_DAY), np.nan)
    by_day_and_hour_kwh[days.of_row, hour_of_day] = hourly.energy_kwh

    nearby_days = pd.DataFrame(by_day_and_hour_kwh).rolling(
        STAND_IN_DAYS, min_periods=1, center=True
    )
    # An hour that is never logged is filled in between logged ones, and is night outside them.
    logged = nearby_days.mean()
    usual = logged.interpolate(axis="columns", limit_area="inside").fillna(0).clip(lower=0)
    # Midday is never night, even if the log has nothing else.
    usual[MIDDAY_HOURS] = usual[MIDDAY_HOURS].mask(logged[MIDDAY_HOURS].isna(), kwp or 1)
    usual_kwh = usual.to_numpy()[days.of_row, hour_of_day]
    return STAND_IN_FULL_LOAD_W_M2 * usual_kwh / (kwp or 1)


def _filled_hours(
    rows: Intervals,
    hours: pd.DataFrame,
    kwp: float,
    earlier_inverters: Mapping[str, np.ndarray] | None,
) -> tuple[HourlyLog, dict[str, np.ndarray]]:
    """What `totals.hourly_energy` gives, with short gaps and the inverter's sleep filled in."""
    bridged_rows = intervals.with_bridges(rows, hours)
    hourly, inverters = totals.hourly_energy(bridged_rows, hours, earlier_inverters)
    return totals.with_sleep(hourly, hours, kwp), inverters


def _on_days(day_positions: np.ndarray, days: Groups) -> np.ndarray:
    """Whether each of `days` is among these positions."""
    return np.isin(np.arange(len(days)), day_positions)


def _clearness(energy_kwh: np.ndarray, clear_kwh: np.ndarray, kwp: float) -> np.ndarray:
    """Each day's share of its clear-sky energy, and NaN for a day with almost no sun."""
    has_sun = clear_kwh > MIN_CLEARNESS_FULL_LOAD_HOURS * kwp
    return np.where(has_sun, ratio(energy_kwh, clear_kwh), np.nan)


def _is_measured(hourly: HourlyLog) -> np.ndarray:
    is_whole = hourly.known_share > WHOLE_HOUR_SHARE
    is_mostly_measured = hourly.measured_share >= MIN_MEASURED_HOUR_SHARE
    return hourly.is_resolved & is_whole & is_mostly_measured
