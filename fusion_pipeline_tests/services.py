"""A server on loopback that answers as the forecast services are documented to."""

import json
import threading
from collections import defaultdict
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import product
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
from pvlib.solarposition import get_solarposition

WRONG_KEY = "wrong-key"
STANDARD_KEY = "key-of-the-standard-plan"
MODEL_REACH_DAYS = {"best_match": 16, "ecmwf_ifs025": 15, "icon_seamless": 7, "gfs_seamless": 16}
# It does not reach Brussels.
REGIONAL_MODEL = "gfs_hrrr"


def sunshine_w_m2(hour_ends):
    """Over Brussels, in the hours before these stamps. Each day has a clearness of its own."""
    sun = get_solarposition(hour_ends - pd.Timedelta("30min"), 50.9, 4.4)
    clearness = 0.3 + 0.06 * (hour_ends.day_of_year * 7 % 11)
    return (900 * clearness * np.sin(np.radians(sun["elevation"])).clip(lower=0)).to_numpy()


class Services(ThreadingHTTPServer):
    """`script` holds (status, body, headers) for the next requests, or seconds to stay silent.

    `null_days` are by weather model, and `gain` is a factor on its values at a lead. The
    server's clock is `lag` behind Python's.
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.script = [], []
        self.null_days = defaultdict(set)
        self.gain = lambda model, lead: 1
        self.lag = timedelta()

        self.closing = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()

    def now(self):
        return pd.Timestamp(datetime.now(UTC) - self.lag)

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

    def asked_for_all_variables(self, service):
        return [x for x in self.asked(service) if "temperature_2m" in x.query["hourly"]]

    def open_meteo(self, request, leads=(0,)):
        query = request.query
        if query.get("apikey") == WRONG_KEY:
            return 400, {"error": True, "reason": "The supplied API key is invalid."}
        if "forecast_days" in query or "past_days" in query or query["timezone"] != "GMT":
            return 400, {"error": True, "reason": "Parameters are mutually exclusive"}
        models = query.get("models", "best_match").split(",")
        if unknown := set(models) - {*MODEL_REACH_DAYS, REGIONAL_MODEL}:
            return 400, {"error": True, "reason": f"Cannot initialize MultiDomains from {unknown}"}
        models = [model for model in models if model != REGIONAL_MODEL]
        if not models:
            return 200, b'{"latitude":nan,"longitude":nan,"utc_offset_seconds":0}'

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
        for name, model in product(query["hourly"].split(","), models):
            variable, _, lead = name.partition("_previous_day")
            lead = int(lead or 0)
            if lead not in leads or variable not in known:
                return 400, {"error": True, "reason": f"Cannot initialize variable from {name}"}
            values = np.broadcast_to(known[variable], len(ends)) * self.gain(model, lead)
            is_null = np.isin(ends.date, list(self.null_days[model]))
            is_null |= lead >= MODEL_REACH_DAYS[model]
            key = name if len(models) == 1 else f"{name}_{model}"
            hourly[key] = np.where(is_null, None, values).tolist()
        return 200, {"utc_offset_seconds": 0, "hourly": hourly}

    def open_meteo_history(self, request):
        if request.query.get("apikey") == STANDARD_KEY:
            return 403, {"error": True, "reason": "This endpoint requires the Professional plan"}
        return self.open_meteo(request, leads=range(1, 8))

    def forecast_solar(self, request):
        """Each kWp gives 275 W from 15:00 to 19:00 local time, today and tomorrow."""
        *_, longitude, _, _, kwp = request.path.split("/")
        zone = "America/Los_Angeles" if float(longitude) < -100 else "Europe/Brussels"
        power_w = min(275 * float(kwp), 1000 * float(request.query.get("inverter", "inf")))
        days = pd.date_range(self.now().tz_convert(zone).date(), periods=2)
        stamps = [day + pd.Timedelta(hours=hour) for day in days for hour in range(15, 20)]
        shown_zone = "UTC" if request.query["time"] == "utc" else zone
        stamps = pd.DatetimeIndex(stamps, tz=zone).tz_convert(shown_zone)
        period_wh = pd.Series([0, *[power_w] * 4] * 2, stamps.map(pd.Timestamp.isoformat))
        day_wh = period_wh.groupby(period_wh.index.str[:10]).sum()
        result = {"watt_hours_period": period_wh.to_dict(), "watt_hours_day": day_wh.to_dict()}
        return 200, {"result": result}

    def solcast(self, request):
        if not request.headers.get("Authorization", "").startswith("Bearer "):
            return 401, {}
        first = self.now().ceil("30min") + pd.Timedelta("30min")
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

    def date_time_string(self, timestamp=None):
        return super().date_time_string(self.server.now().timestamp())

    def log_message(self, *arguments):
        pass
