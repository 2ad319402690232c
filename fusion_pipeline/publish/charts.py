"""The report's charts, as plotly.js traces. A colour is the name of a variable in report.css."""

from typing import Any

import pandas as pd

from fusion_pipeline.evaluation.roof_events import RoofEvent
from fusion_pipeline.publish.wording import band_name
from fusion_pipeline.store.results import CURTAILED_REASON
from fusion_pipeline.util.days import DAY, as_dates
from fusion_pipeline.util.hours import duration_h
from fusion_pipeline.util.quantiles import NAMED_LEVELS

# A chart has `traces`, `xaxis`, `yaxis` and perhaps `spans`, which report.js hands to plotly.js.
Chart = dict[str, Any]
Trace = dict[str, Any]

# Each point of the coverage chart is a share of this many days, and at the start of no fewer than
# a quarter of them.
COVERAGE_DAYS = 60
MIN_COVERAGE_DAYS = COVERAGE_DAYS // 4
DOTTED: Trace = {"line": {"dash": "dot", "width": 1}}
INNER_BAND_NAME = "P10 to P90"
INNER_BAND_CONFIDENCE = NAMED_LEVELS["p90_kwh"] - NAMED_LEVELS["p10_kwh"]


def curve(hours: pd.DataFrame, timezone: str) -> Chart:
    """A day's forecast power in kW with P10 and P90, drawn at the middle of each local hour."""
    times = _middles(hours, timezone)
    traces = [
        *_band(times, hours["p10_kwh"], hours["p90_kwh"], INNER_BAND_NAME),
        _line(times, hours["forecast_kwh"], "Forecast", "sun"),
    ]
    return _chart_of_a_day(traces)


def today(quarters: pd.DataFrame, timezone: str) -> Chart:
    """Today's power in kW: as measured, as forecast now with P10 and P90, and a day ahead."""
    times = _middles(quarters, timezone)
    power_kw = quarters.filter(like="_kwh").div(duration_h(quarters), axis="index")
    is_measured = quarters["is_measured"]
    # The forecast's line begins at the last reading, so that the two join.
    is_forecast = ~is_measured | ~is_measured.shift(-1, fill_value=True)
    forecast_kw = power_kw["forecast_kwh"]
    traces = [
        *_band(times, power_kw["p10_kwh"], power_kw["p90_kwh"], INNER_BAND_NAME),
        _line(times, power_kw["day_ahead_kwh"], "A day ahead", "faint") | DOTTED,
        _line(times, forecast_kw.where(is_forecast), "Forecast", "sun"),
    ]
    if is_measured.any():
        traces.append(_line(times, forecast_kw.where(is_measured), "Measured", "ink"))
    return _chart_of_a_day(traces)


def _middles(periods: pd.DataFrame, timezone: str) -> pd.Series:
    starts = periods["period_start"]
    middles = starts + (periods["period_end"] - starts) / 2
    return middles.dt.tz_convert(timezone).dt.strftime("%Y-%m-%d %H:%M")


def _chart_of_a_day(traces: list[Trace]) -> Chart:
    chart = _chart(traces, "kW")
    chart["xaxis"] |= {"tickformat": "%H:%M", "hoverformat": "%H:%M"}
    return chart


def against_actual(days: pd.DataFrame, confidence: float, events: list[RoofEvent]) -> Chart:
    """Each day's forecast and band in kWh, a dot for what was produced, and the events shaded."""
    dates = _dates(days)
    curtailed_kwh = days["energy_kwh"].where(days["reason"] == CURTAILED_REASON)
    traces = [
        *_band(dates, days["lower_kwh"], days["upper_kwh"], band_name(confidence)),
        _line(dates, days["forecast_kwh"], "Forecast", "sun"),
        _line(dates, days["actual_kwh"], "Produced", "ink") | {"mode": "markers"},
    ]
    if curtailed_kwh.notna().any():
        traces.append(_line(dates, curtailed_kwh, "Curtailed", "sky") | {"mode": "markers"})
    return _chart(traces, "kWh") | {"spans": _spans(events, days["date"])}


def _spans(events: list[RoofEvent], dates: pd.Series) -> list[dict[str, str]]:
    """The part of each event that lies within `dates`, from edge to edge of its days' dots."""
    spans = []
    for event in events:
        first = max(event.first, dates.min())
        last = min(event.last or dates.max(), dates.max())
        if first <= last:
            edges = {"x0": str(first - DAY / 2), "x1": str(last + DAY / 2)}
            spans.append(edges | {"label": event.label})
    return spans


def coverage(days: pd.DataFrame, confidence: float) -> Chart:
    """The percentage of recent days inside the band and inside P10 to P90, beside their aims."""
    days = days.dropna(subset="lower_kwh")
    dates = _dates(days)
    is_in_band = days["actual_kwh"].between(days["lower_kwh"], days["upper_kwh"])
    is_in_inner_band = days["actual_kwh"].between(days["p10_kwh"], days["p90_kwh"])
    traces = [
        *_share_and_aim(dates, is_in_band, confidence, band_name(confidence), "sun"),
        *_share_and_aim(dates, is_in_inner_band, INNER_BAND_CONFIDENCE, INNER_BAND_NAME, "sky"),
    ]
    chart = _chart(traces, "% of days")
    # Unlike the other charts, this one need not start at zero.
    chart["yaxis"]["rangemode"] = "normal"
    return chart


def weights(days: pd.DataFrame) -> Chart:
    """The blend's two weights and the scale, by day."""
    dates = _dates(days)
    traces = [
        _line(dates, days["w_ai"], "AI weight", "sky"),
        _line(dates, days["w_gti"], "GTI weight", "leaf"),
        _line(dates, days["scale"], "Scale", "sun"),
    ]
    return _chart(traces, unit="")


def coefficient(course: pd.DataFrame) -> Chart:
    """One of ALHM's coefficients with its band, in Wh per kWp. The index has day numbers."""
    dates = pd.Series(as_dates(course.index.to_numpy().round())).dt.strftime("%Y-%m-%d")
    wh = 1000 * course
    traces = [
        *_band(dates, wh["lower"], wh["upper"], "95 % band"),
        _line(dates, wh["estimate"], "Estimate", "sun"),
        _line(dates, wh["in_use"], "In use", "ink") | DOTTED,
    ]
    return _chart(traces, "Wh per kWp")


def _dates(days: pd.DataFrame) -> pd.Series:
    return days["date"].dt.strftime("%Y-%m-%d")


def _line(x: pd.Series, y: pd.Series, name: str, colour: str) -> Trace:
    # JSON has no NaN, and plotly.js leaves a gap for null.
    values = y.round(3).astype(object).where(y.notna(), None)
    return {"x": x.tolist(), "y": values.tolist(), "name": name, "mode": "lines", "colour": colour}


def _band(x: pd.Series, lower: pd.Series, upper: pd.Series, name: str) -> list[Trace]:
    """Two invisible lines, with the area between them filled."""
    edge = {"line": {"width": 0}, "legendgroup": "band"}
    return [
        _line(x, lower, "Low", "haze") | edge | {"showlegend": False},
        _line(x, upper, name, "haze") | edge | {"fill": "tonexty"},
    ]


def _share_and_aim(
    dates: pd.Series, is_inside: pd.Series, aim: float, name: str, colour: str
) -> list[Trace]:
    """The rolling percentage of days inside a band, and a dotted line of its length at `aim`."""
    fewest_days = min(len(is_inside), MIN_COVERAGE_DAYS)
    share = is_inside.rolling(COVERAGE_DAYS, min_periods=fewest_days).mean()
    aim_percent = pd.Series(100 * aim, share.index).where(share.notna())
    dotted = DOTTED | {"showlegend": False, "hoverinfo": "skip"}
    return [
        _line(dates, 100 * share, name, colour),
        _line(dates, aim_percent, "Aim", colour) | dotted,
    ]


def _chart(traces: list[Trace], unit: str) -> Chart:
    return {"traces": traces, "xaxis": {}, "yaxis": {"title": {"text": unit, "standoff": 8}}}
