"""Reads the charts of a report."""

import json
import re


def charts_in(page):
    """Each chart's values, by series and then by step. Gaps are left out."""
    charts = []
    for text in re.findall(r"data-chart='(.*?)'", page):
        readout = json.loads(text)
        charts.append(
            {
                name: {x: y for x, y in zip(readout["steps"], values, strict=True) if y is not None}
                for name, values in readout["values"].items()
            }
        )
    return charts


def chart_with(series_name, page):
    [chart] = [chart for chart in charts_in(page) if series_name in chart]
    return chart
