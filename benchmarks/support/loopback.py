"""A made-up sky over Belgium, and a server on loopback that forecasts it as Open-Meteo would.

The server shares the cores with what is measured, so it does as little as it can.
"""

import json
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np

LATITUDE = 50.9
LONGITUDE = 4.4
CLEARNESS_BY_DAY = np.random.default_rng(0).uniform(0.2, 1, 10_000)
HOUR = np.timedelta64(1, "h")


def sky(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At these times in UTC: a clear sky's W/m², and the share of it that gets through."""
    days = (moments - np.datetime64("2020-03-20")) / np.timedelta64(1, "D")
    declination = np.radians(23.4) * np.sin(2 * np.pi * days / 365.25)
    hour_angle = 2 * np.pi * (days - 0.5) + np.radians(LONGITUDE)
    latitude = np.radians(LATITUDE)
    swing = np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
    sun_height = (np.sin(latitude) * np.sin(declination) + swing).clip(0)
    return 1000 * sun_height**1.15, CLEARNESS_BY_DAY[days.astype(int)]


class OpenMeteo(ThreadingHTTPServer):
    """Each `issue` has errors of its own, so every answer in a new one brings new values."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.issue = ""
        self.request_count = 0
        self._answers: dict[str, bytes] = {}

    @property
    def settings(self) -> str:
        url = f"http://127.0.0.1:{self.server_port}"
        return f'[services]\nopen_meteo_url = "{url}"\nopen_meteo_history_url = "{url}"\n'

    def answer(self, query: dict[str, str]) -> bytes:
        """All places have the same weather, so each answer is made once."""
        self.request_count += 1
        key = f"{self.issue} {query | {'latitude': '', 'longitude': ''}}"
        if key not in self._answers:
            self._answers[key] = json.dumps(self._forecast(query, seed=key)).encode()
        return self._answers[key]

    def _forecast(self, query: dict[str, str], seed: str) -> dict[str, object]:
        stop = np.datetime64(query["end_date"]) + 24 * HOUR
        ends = np.arange(np.datetime64(query["start_date"], "m"), stop, HOUR)
        clear_w_m2, true_clearness = sky(ends - np.timedelta64(30, "m"))
        random = np.random.default_rng(zlib.crc32(seed.encode()))
        hourly = {"time": ends.astype(str).tolist()}
        for name in query["hourly"].split(","):
            daily_errors = random.normal(0, 0.1, len(ends) // 24).repeat(24)
            noise = random.normal(size=len(ends))
            clearness = (true_clearness + daily_errors + 0.04 * noise).clip(0.05, 1)
            variable = name.partition("_previous_day")[0]
            hourly[name] = value_of(variable, clear_w_m2, clearness, noise).round(1).tolist()
        return {"utc_offset_seconds": 0, "hourly": hourly}


def value_of(
    variable: str, clear_w_m2: np.ndarray, clearness: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    match variable:
        case "shortwave_radiation":
            return clear_w_m2 * clearness
        case "diffuse_radiation":
            return clear_w_m2 * clearness * (1 - 0.8 * clearness)
        case "direct_normal_irradiance":
            return 800 * clearness**2 * np.tanh(clear_w_m2 / 150)
        case "temperature_2m":
            return 8 + clear_w_m2 / 60 + noise
        case "wind_speed_10m":
            return np.abs(4 + noise)
        case "relative_humidity_2m" | "cloud_cover":
            return (100 - 70 * clearness).round()
        case "surface_pressure":
            return 1000 + 20 * clearness
        case "precipitation":
            return (0.4 - clearness).clip(0) * 5
    return 0 * noise


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    # The head and the body go out together, as a real server's would.
    wbufsize = -1
    disable_nagle_algorithm = True
    server: OpenMeteo

    def do_GET(self) -> None:
        query = dict(parse_qsl(urlsplit(self.path).query))
        content = self.server.answer(query)
        # The runs' clock is moved and this server's is not, so it gives no `Date`.
        self.send_response_only(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *arguments: object) -> None:
        pass


@contextmanager
def open_meteo() -> Iterator[OpenMeteo]:
    with OpenMeteo() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
