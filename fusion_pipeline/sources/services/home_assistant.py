"""What Home Assistant knows of a roof: its place, its Energy dashboard and its statistics."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd

from fusion_pipeline.config.services import service_named
from fusion_pipeline.sources.services.client import (
    TIMEOUT_S,
    ServiceError,
    ServiceUnavailableError,
    api_key,
    reading_answer,
)
from fusion_pipeline.util.hours import duration_h

ENTRY = service_named("home_assistant")
SERVICE = ENTRY.name
NO_SOLAR_SOURCE = (
    "Home Assistant's Energy dashboard has no solar source. Add one there, or name the "
    "statistics in home_assistant_statistics"
)
# A change is the difference of two large sums, so its last digits move when an earlier hour is
# corrected. Rounding to a milliwatt-hour keeps that from looking like a revision.
KWH_DECIMALS = 6
# Home Assistant does not page. The hours of two weeks of so many statistics are about 600 kB.
STATISTICS_AT_ONCE = 25
# The client library hands on a refusal's text, and not its code.
_NOT_SET_UP = ("No prefs", "Unknown command.")
# A `mean_type`. Older versions have `has_mean` in its place.
_ARITHMETIC_MEAN = 1

Period = Literal["5minute", "hour", "day"]
# A statistic that can give production has the sum of an energy, or the mean of a power.
StatisticKind = Literal["counter", "power"]


class Battery(NamedTuple):
    """The counters that add up to the energy that goes into a battery, and to what comes out."""

    charge: tuple[str, ...]
    discharge: tuple[str, ...]

    @property
    def statistics(self) -> tuple[str, ...]:
        return self.charge + self.discharge


class Dashboard(NamedTuple):
    """The statistics of the Energy dashboard's sources. `others` has all that are not solar."""

    solar: list[str]
    batteries: list[Battery]
    others: set[str]


class Server:
    """One Home Assistant. `ask` sends a command with its fields, and returns the result.

    `clock_error` is how far this computer's clock is ahead of the server's, if that is known.
    """

    def __init__(self, ask: Callable[..., Any], clock_error: timedelta | None = None) -> None:
        self._ask = ask
        self.clock_error = clock_error
        self.requests = 0

    def place(self) -> dict[str, object]:
        """Its `timezone` and, if its home was put on the map, its `latitude` and `longitude`."""
        settings = self._result("get_config")
        with reading_answer(SERVICE):
            place = {"timezone": settings["time_zone"]}
            if settings["latitude"] or settings["longitude"]:
                place["latitude"] = settings["latitude"]
                place["longitude"] = settings["longitude"]
        return place

    def dashboard(self) -> Dashboard:
        """The Energy dashboard's sources. It has none if it was never set up."""
        preferences = self._result_if_set_up("energy/get_prefs")
        with reading_answer(SERVICE):
            sources = preferences["energy_sources"] if preferences else []
            solar = [str(each["stat_energy_from"]) for each in sources if each["type"] == "solar"]
            batteries = [_battery(each) for each in sources if each["type"] == "battery"]
            others = set(_statistics_in([each for each in sources if each["type"] != "solar"]))
        return Dashboard(list(dict.fromkeys(solar)), list(filter(all, batteries)), others)

    def forecast_entries(self) -> dict[str, set[str]]:
        """By the statistic of each solar source: the config entries that forecast it."""
        preferences = self._result_if_set_up("energy/get_prefs")
        with reading_answer(SERVICE):
            sources = preferences["energy_sources"] if preferences else []
            return {
                str(each["stat_energy_from"]): set(each.get("config_entry_solar_forecast") or ())
                for each in sources
                if each["type"] == "solar"
            }

    def entry_domains(self) -> dict[str, str]:
        """By the id of each config entry, its integration. This needs no administrator."""
        entries = self._result("config_entries/get")
        with reading_answer(SERVICE):
            return {str(entry["entry_id"]): str(entry["domain"]) for entry in entries}

    def solar_forecasts(self) -> dict[str, dict[str, Any]]:
        """By config entry, its `wh_hours`, which Home Assistant hands on unchecked."""
        forecasts = self._result("energy/solar_forecast")
        with reading_answer(SERVICE):
            return {
                entry: forecast["wh_hours"]
                for entry, forecast in forecasts.items()
                if isinstance(forecast, dict) and isinstance(forecast.get("wh_hours"), dict)
            }

    def kinds(self, statistics: Sequence[str] | None = None) -> dict[str, StatisticKind | None]:
        """By id, the kind of each of these statistics that it has, or of all that it has."""
        if statistics is None:
            described = self._result("recorder/list_statistic_ids")
        elif ids := list(statistics):
            described = self._result("recorder/get_statistics_metadata", statistic_ids=ids)
        else:
            # Home Assistant would take an empty list for all.
            return {}
        with reading_answer(SERVICE):
            return {str(each["statistic_id"]): _kind(each) for each in described}

    def integrations(self) -> dict[str, str]:
        """By the id of each entity, the integration that provides it."""
        sources = self._result_if_set_up("entity/source") or {}
        with reading_answer(SERVICE):
            return {entity: str(source["domain"]) for entity, source in sources.items()}

    def rows(
        self, statistic: str, kind: StatisticKind, period: Period, start: datetime, end: datetime
    ) -> pd.DataFrame:
        """The periods that begin from `start` and before `end`, in order. Some may be missing.

        The columns are `period_start`, `period_end`, `energy_kwh` and `is_power`. A power's energy
        is that of its mean through the period. A counter's is its rise since the row before,
        however long ago that was, and its `sum_kwh` is the running total at the end.
        """
        return self._rows_of_kind([statistic], kind, period, start, end)[statistic]

    def hours(
        self, kinds: Mapping[str, StatisticKind | None], start: datetime, end: datetime
    ) -> dict[str, pd.DataFrame]:
        """By id, the hourly `rows` of each statistic that has a kind and any rows."""
        hours: dict[str, pd.DataFrame] = {}
        for kind in get_args(StatisticKind):
            statistics = [statistic for statistic in kinds if kinds[statistic] == kind]
            for first in range(0, len(statistics), STATISTICS_AT_ONCE):
                some = statistics[first : first + STATISTICS_AT_ONCE]
                hours |= self._rows_of_kind(some, kind, "hour", start, end)
        return {statistic: rows for statistic, rows in hours.items() if not rows.empty}

    def _rows_of_kind(
        self,
        statistics: list[str],
        kind: StatisticKind,
        period: Period,
        start: datetime,
        end: datetime,
    ) -> dict[str, pd.DataFrame]:
        result = self._result(
            "recorder/statistics_during_period",
            statistic_ids=statistics,
            period=period,
            start_time=start.isoformat(),
            end_time=end.isoformat(),
            types=["mean"] if kind == "power" else ["change", "sum"],
            units={"power": "kW"} if kind == "power" else {"energy": "kWh"},
        )
        with reading_answer(SERVICE):
            return {each: _as_frame(result.get(each, []), kind) for each in statistics}

    def _result_if_set_up(self, command: str) -> Any:
        """None if the part of Home Assistant that answers the command is not in use."""
        try:
            return self._result(command)
        except ServiceError as error:
            if str(error).endswith(_NOT_SET_UP):
                return None
            raise

    def _result(self, command: str, **fields: Any) -> Any:
        result = self._ask(command, **fields)
        self.requests += 1
        return result


@dataclass(frozen=True)
class HomeAssistant:
    """Production from Home Assistant. Each site names its own server."""

    timeout_s: float = TIMEOUT_S

    @contextmanager
    def connected(self, url: str) -> Iterator[Server]:
        """The server at this http or https URL. Raises ServiceError for whatever goes wrong."""
        token = api_key(ENTRY)
        if not token:
            raise ServiceUnavailableError(
                "HOME_ASSISTANT_TOKEN is not set. Create a long-lived access token in your "
                "profile in Home Assistant, under Security, and put it in that variable"
            )
        # A home without Home Assistant is spared the import of its client library.
        from fusion_pipeline.sources.services.home_assistant_socket import Socket

        socket = Socket(url, self.timeout_s)
        try:
            socket.open(token)
            yield Server(socket.ask, socket.clock_error)
        finally:
            socket.close()


def _battery(source: dict[str, Any]) -> Battery:
    """A battery has a counter for all that goes in and one for all that comes out, or their parts.

    The keys of the totals are named from the home's side, and those of the parts from its own.
    """

    def counters(*keys: str) -> tuple[str, ...]:
        return tuple(str(source[key]) for key in keys if source.get(key))

    charge_parts = counters("stat_energy_from_solar", "stat_energy_from_grid")
    discharge_parts = counters("stat_energy_to_home", "stat_energy_to_grid")
    return Battery(
        charge=counters("stat_energy_to") or charge_parts,
        discharge=counters("stat_energy_from") or discharge_parts,
    )


def _statistics_in(preferences: object) -> Iterator[str]:
    """The ids at any depth, since the form of a grid source differs between versions."""
    if isinstance(preferences, list):
        for item in preferences:
            yield from _statistics_in(item)
    elif isinstance(preferences, dict):
        for key, value in preferences.items():
            if key.startswith("stat_") and isinstance(value, str):
                yield value
            yield from _statistics_in(value)


def _kind(described: dict[str, Any]) -> StatisticKind | None:
    has_mean = described.get("has_mean") or described.get("mean_type") == _ARITHMETIC_MEAN
    if described["unit_class"] == "energy" and described["has_sum"]:
        return "counter"
    if described["unit_class"] == "power" and has_mean:
        return "power"
    return None


def _as_frame(rows: list[dict[str, Any]], kind: StatisticKind) -> pd.DataFrame:
    def column(key: str) -> np.ndarray:
        return np.array([row.get(key) for row in rows], float)

    frame = pd.DataFrame(
        {
            "period_start": _moments([row["start"] for row in rows]),
            "period_end": _moments([row["end"] for row in rows]),
            "is_power": kind == "power",
            "sum_kwh": column("sum"),
        }
    )
    energy_kwh = column("mean") * duration_h(frame) if kind == "power" else column("change")
    frame["energy_kwh"] = energy_kwh.round(KWH_DECIMALS)
    frame = frame[np.isfinite(energy_kwh)].drop_duplicates("period_start")
    return frame.sort_values("period_start", ignore_index=True)


def _moments(epoch_ms: list[int]) -> pd.DatetimeIndex:
    return pd.to_datetime(np.array(epoch_ms, np.int64), unit="ms", utc=True).as_unit("us")
