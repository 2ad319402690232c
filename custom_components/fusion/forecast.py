"""A site's `home-assistant.json`, and what it says at a given moment. Needs no Home Assistant.

Each stamp in the file has the site's UTC offset, so its date is the site's date. The time zone of
Home Assistant therefore plays no part.
"""

import math
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Any

HOUR = timedelta(hours=1)
HALF_HOUR = timedelta(minutes=30)
W_PER_KW = 1000
# A tenth of a watt. Predbat compares a day's sum with its state, which must hold on a dark day too.
KW_DECIMALS = 4
# Predbat rounds a day's state and its curve's sum to this step, and their ratio to a tenth.
PREDBAT_STEP_KWH = 0.01
# From 0.3 kWh on, that step cannot move the ratio.
DARK_DAY_KWH = 0.4


@dataclass(frozen=True)
class Period:
    """An hour or a half hour, with its mean power."""

    start: datetime
    power_kw: float
    p10_kw: float
    p90_kw: float

    @classmethod
    def from_solcast(cls, item: dict[str, Any]) -> "Period":
        return cls(
            start=_moment(item["period_start"]),
            power_kw=float(item["pv_estimate"]),
            p10_kw=float(item["pv_estimate10"]),
            p90_kw=float(item["pv_estimate90"]),
        )

    def raised_by(self, power_kw: float) -> "Period":
        return Period(
            start=self.start,
            power_kw=self.power_kw + power_kw,
            p10_kw=self.p10_kw + power_kw,
            p90_kw=self.p90_kw + power_kw,
        )

    def to_solcast(self) -> dict[str, Any]:
        return {
            "period_start": self.start,
            "pv_estimate": round(self.power_kw, KW_DECIMALS),
            "pv_estimate10": round(self.p10_kw, KW_DECIMALS),
            "pv_estimate90": round(self.p90_kw, KW_DECIMALS),
        }


@dataclass(frozen=True)
class Forecast:
    """The methods that take `now` expect a moment at which the forecast `is_current`."""

    stale_at: datetime
    energy_kwh: dict[date, float]
    half_hours: list[Period]
    hours: list[Period]

    @classmethod
    def from_export(cls, export: Any) -> "Forecast":
        """Raises ValueError if the parsed JSON has another shape."""
        try:
            return cls(
                stale_at=_moment(export["stale_at"]),
                energy_kwh={
                    date.fromisoformat(day): float(energy_kwh)
                    for day, energy_kwh in export["energy_kwh"].items()
                },
                half_hours=[Period.from_solcast(item) for item in export["detailedForecast"]],
                hours=[Period.from_solcast(item) for item in export["detailedHourly"]],
            )
        except (AttributeError, KeyError, TypeError) as error:
            raise ValueError(repr(error)) from error

    def is_current(self, now: datetime) -> bool:
        if not self.half_hours or now > self.stale_at:
            return False
        return self.half_hours[0].start <= now < self.half_hours[-1].start + HALF_HOUR

    def today(self, now: datetime) -> date:
        """The date at the site."""
        begun = [period for period in self.half_hours if period.start <= now]
        return begun[-1].start.date()

    def power_w(self, now: datetime) -> float:
        """A half hour's mean is taken as the power at its middle, with straight lines between."""
        for earlier, later in pairwise(self.half_hours):
            middle = earlier.start + HALF_HOUR / 2
            share = (now - middle) / HALF_HOUR
            if share <= 1:
                rise_kw = later.power_kw - earlier.power_kw
                return W_PER_KW * (earlier.power_kw + max(share, 0) * rise_kw)
        return W_PER_KW * self.half_hours[-1].power_kw

    def remaining_kwh(self, now: datetime) -> float:
        """The energy from now to the site's midnight."""
        remaining_kwh = 0.0
        for period in _on_day(self.half_hours, self.today(now)):
            time_left = period.start + HALF_HOUR - max(now, period.start)
            remaining_kwh += period.power_kw * max(time_left / HOUR, 0)
        return remaining_kwh

    def details(self, day: date) -> dict[str, list[dict[str, Any]]]:
        """A day's curve, as the attributes of Solcast's sensors."""
        return {
            "detailedForecast": [period.to_solcast() for period in _on_day(self.half_hours, day)],
            "detailedHourly": [period.to_solcast() for period in _on_day(self.hours, day)],
        }

    def rounded_for_predbat(self, day: date) -> "Forecast":
        """Raises a dark day to the next 10 Wh, by adding under half a watt to the whole curve.

        Predbat tells kW from kWh by the ratio of today's curve to today's state, and scales all
        days by it. At 0 it assumes kWh and so doubles tomorrow, and near 0 its rounding errs.
        """
        energy_kwh = self.energy_kwh[day]
        if energy_kwh >= DARK_DAY_KWH:
            return self
        rounded_kwh = PREDBAT_STEP_KWH * (math.floor(energy_kwh / PREDBAT_STEP_KWH) + 1)
        day_length_h = len(_on_day(self.half_hours, day)) / 2
        added_kw = (rounded_kwh - energy_kwh) / day_length_h
        return replace(
            self,
            energy_kwh=self.energy_kwh | {day: rounded_kwh},
            half_hours=[period.raised_by(added_kw) for period in self.half_hours],
            hours=[period.raised_by(added_kw) for period in self.hours],
        )

    def wh_hours(self) -> dict[str, float]:
        """Each hour's energy by its start, as the Energy dashboard takes it."""
        return {hour.start.isoformat(): round(W_PER_KW * hour.power_kw, 1) for hour in self.hours}


def _on_day(periods: list[Period], day: date) -> list[Period]:
    return [period for period in periods if period.start.date() == day]


def _moment(text: str) -> datetime:
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None:
        raise ValueError(f"{text} has no UTC offset")
    return moment
