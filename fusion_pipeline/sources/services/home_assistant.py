"""What Home Assistant knows of a roof: its place, its solar sources and their statistics."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Literal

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

ENTRY = service_named("home_assistant")
SERVICE = ENTRY.name
NO_SOLAR_SOURCE = (
    "Home Assistant's Energy dashboard has no solar source. Add one there, or name the "
    "statistics in home_assistant_statistics"
)
# A change is the difference of two large sums, so its last digits move when an earlier hour is
# corrected. Rounding to a milliwatt-hour keeps that from looking like a revision.
KWH_DECIMALS = 6
# The client library hands on a refusal's text, and not its code.
_DASHBOARD_NOT_SET_UP = "No prefs"

Period = Literal["5minute", "hour", "day"]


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

    def solar_statistics(self) -> list[str]:
        """The ids of the Energy dashboard's solar sources."""
        try:
            preferences = self._result("energy/get_prefs")
        except ServiceError as error:
            if str(error).endswith(_DASHBOARD_NOT_SET_UP):
                return []
            raise
        with reading_answer(SERVICE):
            sources = preferences["energy_sources"]
            return [str(each["stat_energy_from"]) for each in sources if each["type"] == "solar"]

    def faults(self, statistics: Sequence[str]) -> dict[str, str]:
        """By id, why a statistic cannot give production. Its rows alone would not tell."""
        described = self._result("recorder/get_statistics_metadata", statistic_ids=list(statistics))
        with reading_answer(SERVICE):
            is_energy_counter = {
                each["statistic_id"]: each["has_sum"] and each["unit_class"] == "energy"
                for each in described
            }
        faults = {}
        for statistic in statistics:
            if statistic not in is_energy_counter:
                faults[statistic] = f"{SERVICE} has no statistic {statistic!r}"
            elif not is_energy_counter[statistic]:
                faults[statistic] = (
                    f"{SERVICE}'s statistic {statistic!r} does not count energy; "
                    "name one in Wh or kWh, as the Energy dashboard takes"
                )
        return faults

    def rows(self, statistic: str, period: Period, start: datetime, end: datetime) -> pd.DataFrame:
        """The periods that begin from `start` and before `end`, in order. Some may be missing.

        Beside `period_start` and `period_end`, `sum_kwh` is the running total at the end, and
        `energy_kwh` its rise since the row before, however long ago that was.
        """
        result = self._result(
            "recorder/statistics_during_period",
            statistic_ids=[statistic],
            period=period,
            start_time=start.isoformat(),
            end_time=end.isoformat(),
            types=["change", "sum"],
            units={"energy": "kWh"},
        )
        with reading_answer(SERVICE):
            return _as_frame(result.get(statistic, []))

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


def _as_frame(answered_rows: list[dict[str, Any]]) -> pd.DataFrame:
    rows = [row for row in answered_rows if row.get("change") is not None]
    frame = pd.DataFrame(
        {
            "period_start": _moments([row["start"] for row in rows]),
            "period_end": _moments([row["end"] for row in rows]),
            "energy_kwh": np.array([row["change"] for row in rows], float).round(KWH_DECIMALS),
            "sum_kwh": np.array([row["sum"] for row in rows], float),
        }
    )
    frame = frame[np.isfinite(frame["energy_kwh"])].drop_duplicates("period_start")
    return frame.sort_values("period_start", ignore_index=True)


def _moments(epoch_ms: list[int]) -> pd.DatetimeIndex:
    return pd.to_datetime(np.array(epoch_ms, np.int64), unit="ms", utc=True).as_unit("us")
