"""A server on loopback that answers as the forecast services are documented to."""

import json
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
from pvlib.solarposition import get_solarposition


def sunshine_w_m2(hour_ends):
    """Over Brussels, in the hours before these stamps. Each day has a clearness of its own."""
    sun = get_solarposition(hour_ends - pd.Timedelta("30min"), 50.9, 4.4)
    clearness = 0.3 + 0.06 * (hour_ends.day_of_year * 7 % 11)
    return (900 * clearness * np.sin(np.radians(sun["elevation"])).clip(lower=0)).to_numpy()


class Services(ThreadingHTTPServer):
    """`script` holds (status, body, headers) for the next requests, or seconds to stay silent."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.script, self.null_days = [], [], set()
        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()

    def stop(self):
        self.closing.set()
        self.shutdown()
        self.server_close()

    @property
    def settings(self):
        names = ("open_meteo", "open_meteo_history", "forecast_solar", "solcast")
        return "\n[services]\n" + "".join(f'{x}_url = "{self.url}/{x}"\n' for x in names)

    def asked(self, service):
        return [request for request in self.requests if request.service == service]

    def open_meteo(self, request, suffix=""):
        query = request.query
        if "forecast_days" in query or "past_days" in query or query["timezone"] != "GMT":
            return 400, {"error": True, "reason": "Parameters are mutually exclusive"}
        ends = pd.date_range(query["start_date"], f"{query['end_date']} 23:00", freq="h", tz="UTC")
        ghi = sunshine_w_m2(ends)
        is_ms = query.get("wind_speed_unit") == "ms"
        known = {
            "shortwave_radiation": ghi,
            "diffuse_radiation": 0.6 * ghi,
            "direct_normal_irradiance": 0.7 * ghi,
            "temperature_2m": ends.hour.to_numpy(),
            "wind_speed_10m": 2 if is_ms else 7.2,
            "relative_humidity_2m": 70,
            "cloud_cover": 50,
            "surface_pressure": 1000,
            "precipitation": 0,
            "snowfall": 0,
        }
        hourly = {"time": ends.strftime("%Y-%m-%dT%H:%M").tolist()}
        for name in query["hourly"].split(","):
            if not name.endswith(suffix) or name.removesuffix(suffix) not in known:
                return 400, {"error": True, "reason": f"Cannot initialize variable from {name}"}
            values = np.broadcast_to(known[name.removesuffix(suffix)], len(ends)).tolist()
            hourly[name] = [
                None if end.date() in self.null_days else x
                for end, x in zip(ends, values, strict=True)
            ]
        return 200, {"utc_offset_seconds": 0, "hourly": hourly}

    def open_meteo_history(self, request):
        return self.open_meteo(request, "_previous_day1")

    def forecast_solar(self, request):
        today = pd.Timestamp.now("Europe/Brussels").date()
        kwp = float(request.path.rpartition("/")[2])
        days = pd.date_range(today, periods=2).strftime("%Y-%m-%d")
        return 200, {"result": {"watt_hours_day": dict.fromkeys(days, 1100 * kwp)}}

    def solcast(self, request):
        if not request.headers.get("Authorization", "").startswith("Bearer "):
            return 401, {}
        first = pd.Timestamp(datetime.now(UTC)).ceil("30min") + pd.Timedelta("30min")
        ends = pd.date_range(first, periods=2 * int(request.query["hours"]), freq="30min")
        forecasts = [
            {
                "pv_estimate": 0.5 * (10 <= end.hour < 14),
                "period": "PT30M",
                "period_end": f"{end:%Y-%m-%dT%H:%M:%S}.0000000Z",
            }
            for end in ends
        ]
        return 200, {"forecasts": forecasts}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, server = urlsplit(self.path), self.server
        _, service, path = url.path.split("/", 2)
        request = SimpleNamespace(
            service=service, path=path, query=dict(parse_qsl(url.query)), headers=self.headers
        )
        server.requests.append(request)
        answer = server.script.pop(0) if server.script else getattr(server, service)(request)
        if isinstance(answer, float):
            server.closing.wait(answer)
            return
        status, body, *headers = answer
        content = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in dict(*headers, **{"Content-Length": len(content)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *arguments):
        pass
