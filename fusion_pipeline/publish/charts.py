"""The report's charts over time: a day's power, and figures by day."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fusion_pipeline.evaluation.roof_events import RoofEvent
from fusion_pipeline.publish.plot import Chart, Series, round_ticks
from fusion_pipeline.publish.wording import RANGE_NAME, band_name
from fusion_pipeline.store.results import CURTAILED_REASON
from fusion_pipeline.util.days import as_dates
from fusion_pipeline.util.hours import duration_h
from fusion_pipeline.util.quantiles import NAMED_LEVELS

# Each point of the coverage chart is a share of this many days, and at the start of no fewer than
# a quarter of them.
COVERAGE_DAYS = 60
MIN_COVERAGE_DAYS = COVERAGE_DAYS // 4
RANGE_CONFIDENCE = NAMED_LEVELS["p90_kwh"] - NAMED_LEVELS["p10_kwh"]
# Half as many dates fit side by side on a phone.
MAX_X_TICKS = 8
# By the kind of an event: its name in the legend, and its colour.
EVENT_STYLES = {
    "change": ("Changed output", "leaf"),
    "snow": ("Snow", "sky"),
    "outage": ("Outage", "alarm"),
}


def power(periods: pd.DataFrame, timezone: str, now: pd.Timestamp | None = None) -> Chart:
    """A day's power in kW, from its `live_quarters` or its hours.

    Today's is measured or estimated until `now`, and has the day-ahead forecast beside it.
    """
    periods = _in_daylight(periods)
    power_kw = periods.filter(like="_kwh").div(duration_h(periods), axis="index")
    forecast_kw = power_kw["forecast_kwh"]
    series = [Series(RANGE_NAME, "area", "sun", power_kw["p90_kwh"], power_kw["p10_kwh"])]
    if now is None:
        series.append(Series("Forecast", "line", "sun", forecast_kw))
    else:
        is_measured = periods["is_measured"]
        is_ahead = periods["period_end"] > now
        is_estimated = ~is_measured & ~is_ahead & (forecast_kw > 0)
        series += [
            Series("A day ahead", "dotted", "faint", power_kw["day_ahead_kwh"]),
            Series("Measured", "line", "ink", forecast_kw.where(is_measured)),
            Series("Estimated", "line", "sky", forecast_kw.where(_joined(is_estimated))),
            Series("Forecast", "line", "sun", forecast_kw.where(_joined(is_ahead))),
        ]

    starts = pd.DatetimeIndex(periods["period_start"]).tz_convert(timezone)
    hour, minute = starts.hour.to_numpy(), starts.minute.to_numpy()
    times = list(map("{:02}:{:02}".format, hour.tolist(), minute.tolist()))
    choices = [(minute == 0) & (hour % hours == 0) for hours in (1, 2, 3, 4)]
    return Chart(times, {step: times[step] for step in _tick_steps(choices)}, "kW", series)


def _joined(is_drawn: pd.Series) -> pd.Series:
    """With the step before each run, so that its line joins the one that ends there."""
    return is_drawn | is_drawn.shift(-1, fill_value=False)


def _in_daylight(periods: pd.DataFrame) -> pd.DataFrame:
    """From a little before the first output until a little after the last. A dark day is whole."""
    lit = np.flatnonzero((periods.filter(like="_kwh").to_numpy() > 0).any(axis=1))
    if not len(lit):
        return periods
    margin = round(1 / duration_h(periods)[0])
    return periods[max(lit[0] - margin, 0) : lit[-1] + margin + 1]


def against_actual(days: pd.DataFrame, events: list[RoofEvent]) -> Chart:
    """Each day's forecast and range in kWh, a dot for what was produced, and the events shaded."""
    days = days.set_index("date").asfreq("D")
    curtailed_kwh = days["energy_kwh"].where(days["reason"] == CURTAILED_REASON)
    series = []
    for kind, (name, colour) in EVENT_STYLES.items():
        spells = [event.covers(days.index) for event in events if event.kind == kind]
        if spells:
            series.append(Series(name, "span", colour, np.any(spells, axis=0)))
    series += [
        Series(RANGE_NAME, "area", "sun", days["p90_kwh"], days["p10_kwh"]),
        Series("Forecast", "line", "sun", days["forecast_kwh"]),
        Series("Produced", "dots", "ink", days["actual_kwh"]),
        Series("Curtailed", "dots", "sky", curtailed_kwh),
    ]
    return _by_day(days.index, "kWh", series)


def coverage(days: pd.DataFrame, confidence: float) -> Chart:
    """The percentage of recent days inside the band and inside P10 to P90, beside their aims."""
    days = days.set_index("date")[["actual_kwh", "lower_kwh", "upper_kwh", "p10_kwh", "p90_kwh"]]
    dates = days.asfreq("D").index
    days = days.dropna(subset="lower_kwh")
    fewest_days = min(len(days), MIN_COVERAGE_DAYS)
    bands = [
        (band_name(confidence), "sun", confidence, "lower_kwh", "upper_kwh"),
        ("P10 to P90", "sky", RANGE_CONFIDENCE, "p10_kwh", "p90_kwh"),
    ]
    series = []
    lowest = min(confidence, RANGE_CONFIDENCE)
    for name, colour, aim, lower, upper in bands:
        is_inside = days["actual_kwh"].between(days[lower], days[upper])
        share = is_inside.rolling(COVERAGE_DAYS, min_periods=fewest_days).mean()
        lowest = np.fmin(lowest, share.min())
        series += [
            Series(name, "line", colour, 100 * share.reindex(dates, method="ffill")),
            Series("", "dotted", colour, [100 * aim] * 2, x=[0, len(dates)]),
        ]
    # Unlike the other charts, this one need not start at zero.
    y_ticks = tuple(round_ticks(100 * lowest, 100))
    return replace(_by_day(dates, "% of days", series), fixed_y_ticks=y_ticks)


def weights(days: pd.DataFrame) -> Chart:
    """The blend's two weights and the scale, by day."""
    days = days.set_index("date")[["w_ai", "w_gti", "scale"]].asfreq("D")
    series = [
        Series("AI weight", "line", "sky", days["w_ai"]),
        Series("GTI weight", "line", "leaf", days["w_gti"]),
        Series("Scale", "line", "sun", days["scale"]),
    ]
    return _by_day(days.index, "", series)


def coefficient(course: pd.DataFrame) -> Chart:
    """One of ALHM's coefficients with its band, in Wh per kWp. The index has day numbers."""
    days = np.arange(round(course.index[0]), round(course.index[-1]) + 1)
    wh = {name: 1000 * np.interp(days, course.index, values) for name, values in course.items()}
    series = [
        Series("95 % band", "area", "sun", wh["upper"], wh["lower"]),
        Series("Estimate", "line", "sun", wh["estimate"]),
        Series("In use", "dotted", "ink", wh["in_use"]),
    ]
    return _by_day(pd.DatetimeIndex(as_dates(days)), "Wh per kWp", series)


def _by_day(dates: pd.DatetimeIndex, unit: str, series: list[Series]) -> Chart:
    """A chart of consecutive days. Its ticks are days, Mondays, or the firsts of some months."""
    day, month = dates.day.to_numpy(), dates.month.to_numpy()
    choices = [
        np.ones(len(dates), bool),
        dates.day_of_week == 0,
        np.isin(day, [1, 15]),
        *((day == 1) & ((month - 1) % months == 0) for months in (1, 2, 3, 6, 12)),
    ]
    ticks = {step + 0.5: f"{day[step]} {dates[step]:%b}" for step in _tick_steps(choices)}
    return Chart(np.datetime_as_string(dates.to_numpy(), "D").tolist(), ticks, unit, series)


def _tick_steps(choices: list[np.ndarray]) -> list[int]:
    """The steps that the first choice marks which has few enough, or else the last choice."""
    fitting = (is_tick for is_tick in choices if is_tick.sum() <= MAX_X_TICKS)
    return np.flatnonzero(next(fitting, choices[-1])).tolist()
