"""A site's `home-assistant.json`, and what it says at a given moment. Needs no Home Assistant.

Each stamp in the file has the site's UTC offset, so its date is the site's date. The time zone of
Home Assistant therefore plays no part.
"""

import math
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

HOUR = timedelta(hours=1)
HALF_HOUR = timedelta(minutes=30)
W_PER_KW = 1000
KWH_DECIMALS = 3
# A tenth of a watt. Predbat compares a day's sum with its state, which must hold on a dark day too.
KW_DECIMALS = 4
# Predbat rounds a day's state and its curve's sum to this step, and their ratio to a tenth.
PREDBAT_STEP_KWH = 0.01
# From 0.3 kWh on, that step cannot move the ratio.
DARK_DAY_KWH = 0.4
# Windows that differ only by the rounding of a sum count as equal.
TIE_DECIMALS = 6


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
class Problem:
    """Something that the owner should know. docs/reference/problems.md has the codes."""

    code: str
    severity: str
    message: str
    since: str | None = None
    lost_kwh: float | None = None

    @classmethod
    def from_export(cls, item: dict[str, Any]) -> "Problem":
        return cls(item["code"], item["severity"], item["message"], item["since"], item["lost_kwh"])


@dataclass(frozen=True)
class Forecast:
    """The methods that take `now` expect a moment at which the forecast `is_current`.

    An older Fusion gives no `site_id`, no `problems` and no days in `quantiles_kwh`.
    """

    site_id: str | None
    issued_at: datetime
    stale_at: datetime
    problems: list[Problem] | None
    energy_kwh: dict[date, float]
    quantiles_kwh: dict[str, dict[date, float | None]]
    half_hours: list[Period]
    hours: list[Period]
    export: dict[str, Any] = field(compare=False)

    @classmethod
    def from_export(cls, export: Any) -> "Forecast":
        """Raises ValueError if the parsed JSON has another shape."""
        try:
            problems = None
            if "problems" in export:
                problems = [Problem.from_export(item) for item in export["problems"]]
            return cls(
                site_id=export.get("id"),
                issued_at=_moment(export["issued_at"]),
                stale_at=_moment(export["stale_at"]),
                problems=problems,
                energy_kwh={
                    date.fromisoformat(day): float(energy_kwh)
                    for day, energy_kwh in export["energy_kwh"].items()
                },
                quantiles_kwh={
                    "p10": _quantile_by_day(export.get("p10_kwh", {})),
                    "p90": _quantile_by_day(export.get("p90_kwh", {})),
                },
                half_hours=[Period.from_solcast(item) for item in export["detailedForecast"]],
                hours=[Period.from_solcast(item) for item in export["detailedHourly"]],
                export=export,
            )
        except (AttributeError, KeyError, TypeError) as error:
            raise ValueError(repr(error)) from error

    @property
    def end(self) -> datetime:
        return self.half_hours[-1].start + HALF_HOUR

    def is_current(self, now: datetime) -> bool:
        if not self.half_hours or now > self.stale_at:
            return False
        return self.half_hours[0].start <= now < self.end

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
        midnight = _on_day(self.half_hours, self.today(now))[-1].start + HALF_HOUR
        return self.energy_between_kwh(now, midnight)

    def hour_kwh(self, moment: datetime) -> float | None:
        """The energy of the site's hour in which the moment lies. None beyond the forecast."""
        for hour in self.hours:
            if hour.start <= moment < hour.start + HOUR:
                return hour.power_kw
        return None

    def peak(self, day: date) -> Period:
        """The day's first half hour with the highest mean power."""
        return max(_on_day(self.half_hours, day), key=lambda period: period.power_kw)

    def energy_between_kwh(self, start: datetime, end: datetime) -> float:
        """Both must lie within the forecast. A half hour's energy is spread evenly over it."""
        return self._energy_until_kwh(end) - self._energy_until_kwh(start)

    def best_start(
        self, duration: timedelta, earliest_start: datetime, latest_end: datetime
    ) -> datetime | None:
        """When the window with the most energy begins; of equal ones, the first.

        The bounds must have fixed UTC offsets, or a clock change would alter the duration.
        Returns None if no window fits between them and within the forecast.
        """
        earliest_start = max(earliest_start, self.half_hours[0].start)
        latest_end = min(latest_end, self.end)
        if latest_end - earliest_start < duration:
            return None
        latest_start = latest_end - duration

        # The energy is linear in the start until one of the window's ends meets a half hour's.
        starts = {earliest_start, latest_start}
        for period in self.half_hours:
            starts |= {period.start, period.start - duration}

        def energy_kwh(start: datetime) -> float:
            return round(self.energy_between_kwh(start, start + duration), TIE_DECIMALS)

        allowed = sorted(start for start in starts if earliest_start <= start <= latest_start)
        return max(allowed, key=energy_kwh)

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

    def unmeasured_hours_wh(self) -> dict[datetime, float]:
        """Each hour's energy by its start. Hours that had begun may hold readings, and stay out."""
        return {
            hour.start: round(W_PER_KW * hour.power_kw, 1)
            for hour in self.hours
            if hour.start >= self.issued_at
        }

    @cached_property
    def _cumulative_kwh(self) -> list[float]:
        """The energy before each half hour."""
        return list(accumulate((period.power_kw / 2 for period in self.half_hours), initial=0.0))

    def _energy_until_kwh(self, moment: datetime) -> float:
        index = min((moment - self.half_hours[0].start) // HALF_HOUR, len(self.half_hours) - 1)
        period = self.half_hours[index]
        return self._cumulative_kwh[index] + period.power_kw * ((moment - period.start) / HOUR)


def _quantile_by_day(exported_kwh: dict[str, Any]) -> dict[date, float | None]:
    """A day has None while there is no band."""
    return {
        date.fromisoformat(day): None if energy_kwh is None else float(energy_kwh)
        for day, energy_kwh in exported_kwh.items()
    }


def _on_day(periods: list[Period], day: date) -> list[Period]:
    return [period for period in periods if period.start.date() == day]


def _moment(text: str) -> datetime:
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None:
        raise ValueError(f"{text} has no UTC offset")
    return moment
