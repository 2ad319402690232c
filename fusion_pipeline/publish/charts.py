"""The report's charts, as plotly.js traces. A colour is the name of one of the page's variables."""

from typing import Any

import pandas as pd

Chart = dict[str, Any]
ROLLING_DAYS = 60


def curve(hours: pd.DataFrame, timezone: str) -> Chart:
    middles = (hours["period_start"] + pd.Timedelta("30min")).dt.tz_convert(timezone)
    x = middles.dt.strftime("%Y-%m-%d %H:%M")
    traces = [
        *_band(x, hours["p10_kwh"], hours["p90_kwh"], "P10 to P90"),
        _line(x, hours["forecast_kwh"], "Forecast", "sun"),
    ]
    return _chart(traces, "kW", xaxis={"tickformat": "%H:%M", "hoverformat": "%H:%M"})


def against_actual(days: pd.DataFrame, band: str) -> Chart:
    x = _dates(days)
    produced = _line(x, days["actual_kwh"], "Produced", "ink") | {"mode": "markers"}
    return _chart(
        [
            *_band(x, days["lower_kwh"], days["upper_kwh"], band),
            _line(x, days["forecast_kwh"], "Forecast", "sun"),
            produced,
        ],
        "kWh",
    )


def coverage(days: pd.DataFrame, confidence: float, band: str) -> Chart:
    days = days.dropna(subset="lower_kwh")
    x, traces = _dates(days), []
    for name, low, high, aim, colour in (
        (band, "lower_kwh", "upper_kwh", confidence, "sun"),
        ("P10 to P90", "p10_kwh", "p90_kwh", 0.8, "sky"),
    ):
        held = days["actual_kwh"].between(days[low], days[high])
        share = held.rolling(ROLLING_DAYS, min_periods=min(len(held), ROLLING_DAYS // 4)).mean()
        aimed = _line(x, 0 * share + 100 * aim, "Aim", colour)
        aimed |= {"line": {"dash": "dot", "width": 1}, "showlegend": False, "hoverinfo": "skip"}
        traces += [_line(x, 100 * share, name, colour), aimed]
    return _chart(traces, "% of days", yaxis={"rangemode": "normal"})


def weights(days: pd.DataFrame) -> Chart:
    lines = (
        ("w_ai", "AI weight", "sky"),
        ("w_gti", "GTI weight", "leaf"),
        ("scale", "Scale", "sun"),
    )
    return _chart([_line(_dates(days), days[x], *rest) for x, *rest in lines], "")


def _dates(days: pd.DataFrame) -> pd.Series:
    return days["date"].dt.strftime("%Y-%m-%d")


def _line(x: pd.Series, y: pd.Series, name: str, colour: str) -> Chart:
    values = y.round(3).astype(object).where(y.notna(), None)
    return {"x": x.tolist(), "y": values.tolist(), "name": name, "mode": "lines", "colour": colour}


def _band(x: pd.Series, low: pd.Series, high: pd.Series, name: str) -> list[Chart]:
    edge = {"line": {"width": 0}, "legendgroup": "band"}
    return [
        _line(x, low, "Low", "haze") | edge | {"showlegend": False},
        _line(x, high, name, "haze") | edge | {"fill": "tonexty"},
    ]


def _chart(
    traces: list[Chart], unit: str, xaxis: Chart | None = None, yaxis: Chart | None = None
) -> Chart:
    return {
        "traces": traces,
        "xaxis": xaxis or {},
        "yaxis": {"title": {"text": unit, "standoff": 8}} | (yaxis or {}),
    }
