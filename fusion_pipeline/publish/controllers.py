"""A site's quarter hours in the shapes that home energy tools take."""

from typing import Any

import numpy as np

from fusion_pipeline.publish.quarters import EXPORTED_DECIMALS, Quarters

# EOS reads its interval from these words.
EOS_INTERVALS = {15: "15 minutes", 30: "30 minutes", 60: "1 hour"}
# Solcast's names for the forecast and its quantiles.
SOLCAST_COLUMNS = {
    "pv_estimate": "forecast_kwh",
    "pv_estimate10": "p10_kwh",
    "pv_estimate90": "p90_kwh",
}


def emhass(quarters: Quarters, step_minutes: int, timezone: str) -> dict[str, Any]:
    """Each step's start and its mean power, which EMHASS holds until the next."""
    steps = quarters.steps(step_minutes)
    starts = quarters.edges(steps, timezone)[:-1]

    def by_start_w(column: str) -> dict[str, float]:
        return dict(zip(starts, _watts(steps.mean(quarters.power_kw(column))), strict=True))

    return {
        "pv_power_forecast": by_start_w("forecast_kwh"),
        "pv_power_forecast_p10": by_start_w("p10_kwh"),
    }


def evcc(quarters: Quarters, step_minutes: int, timezone: str) -> list[dict[str, Any]]:
    """Each step, with the power at its start."""
    edges = quarters.edges(quarters.steps(step_minutes), timezone)
    power_w = _power_at_starts_w(quarters, step_minutes)
    return [
        {"start": start, "end": end, "value": value}
        for start, end, value in zip(edges[:-1], edges[1:], power_w, strict=True)
    ]


def eos(quarters: Quarters, step_minutes: int, timezone: str) -> dict[str, Any]:
    """The power at each stamp of an even grid."""
    return {
        "start_datetime": quarters.edges(quarters.steps(step_minutes), timezone)[0],
        "interval": EOS_INTERVALS[step_minutes],
        "pvforecast_ac_power": _power_at_starts_w(quarters, step_minutes),
    }


def solcast(quarters: Quarters, step_minutes: int, timezone: str) -> list[dict[str, Any]]:
    """Each step's mean power in kW, as Predbat and the cards that are made for Solcast read it."""
    steps = quarters.steps(step_minutes)
    columns: dict[str, list[Any]] = {"period_start": quarters.edges(steps, timezone)[:-1]}
    for name, column in SOLCAST_COLUMNS.items():
        columns[name] = steps.mean(quarters.power_kw(column)).round(EXPORTED_DECIMALS).tolist()
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _power_at_starts_w(quarters: Quarters, step_minutes: int) -> list[float]:
    """The mean of the two quarters that meet at each step's start.

    evcc and EOS draw a line between stamps, so a step's own mean would come half a step early.
    """
    after_kw = quarters.power_kw("forecast_kwh")
    before_kw = np.append(after_kw[0], after_kw[:-1])
    at_start_kw = (before_kw + after_kw) / 2
    return _watts(at_start_kw[quarters.steps(step_minutes).starts])


def _watts(power_kw: np.ndarray) -> list[float]:
    # A watt has three decimals fewer than a kilowatt.
    return (1000 * power_kw).round(EXPORTED_DECIMALS - 3).tolist()
