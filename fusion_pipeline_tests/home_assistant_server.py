"""A server on loopback that answers as Home Assistant's WebSocket API does.

It follows the recorder of Home Assistant 2026.12, and reads the time from Python's clock.
"""

import asyncio
import threading
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pandas as pd
from aiohttp import web

from fusion_pipeline_tests.services import sunshine_w_m2

TOKEN = "s3cr3t.long-lived.t0ken"
SOLAR = "sensor.solar_energy"
CHARGE = "sensor.battery_in"
DISCHARGE = "sensor.battery_out"
LENGTHS = {"5minute": pd.Timedelta("5min"), "hour": pd.Timedelta("1h")}
# The recorder purges older five-minute rows.
KEPT_STEPS = pd.Timedelta(days=10)


def battery_source(charge, discharge):
    return {"type": "battery", "stat_energy_to": charge, "stat_energy_from": discharge}


def hybrid_counters(pv_kwh, night_kwh=0.03):
    """The five-minute energies of an inverter whose battery takes a third of the PV.

    It gives `night_kwh` whenever there is no PV.
    """
    charge_kwh = pv_kwh / 3
    discharge_kwh = night_kwh * (pv_kwh == 0)
    yield_kwh = pv_kwh - charge_kwh + discharge_kwh
    return {SOLAR: yield_kwh, CHARGE: charge_kwh, DISCHARGE: discharge_kwh}


def last_days_kw():
    """The five-minute means of a roof of 5 kWp, in the five days before today."""
    starts = pd.date_range(end=pd.Timestamp.now("UTC").floor("D"), periods=5 * 288, freq="5min")
    return pd.Series(5 * sunshine_w_m2(starts + pd.Timedelta("30min")) / 1000, starts)


class Refusal(Exception):  # noqa: N818
    """Its arguments are the code and the message of an error."""


class HomeAssistantServer:
    """Use it in a `with` block. Its attributes may be changed between requests.

    `energy_kwh` has, by statistic id, a Series of five-minute energies by their starts in UTC.
    Only the periods that have ended are served. NaN is a period without a row; to have the next row
    hold its energy, call `lose`. `solar` lists the Energy dashboard's sources: at first all ids,
    and None for a dashboard that was never set up. `other_sources` has the rest of its sources.

    `power_kw` has the five-minute means of power sensors in the same way. `thermometers` lists
    further statistics, and `integrations` has the integration of some ids.

    `forecast_entries` has the config entries that some solar sources name. By entry, `domains` has
    its integration and `forecasts` its answer.

    With `is_down` it answers 503, as a proxy would. `script` has what to do with each of the next
    commands: "answer", "hang", "close", or a text to send in place of the answer. Its clock is
    `lag` behind Python's.
    """

    def __init__(self, energy_kwh, timezone="Europe/Brussels", latitude=50.9, longitude=4.4):
        self.energy_kwh = {name: series.copy() for name, series in energy_kwh.items()}
        self.solar = list(energy_kwh)
        self.other_sources = [battery_source(CHARGE, DISCHARGE)]
        self.power_kw = {}
        self.thermometers = []
        self.integrations = {}
        self.forecast_entries = {}
        self.domains = {}
        self.forecasts = {}
        self.config = {"latitude": latitude, "longitude": longitude, "time_zone": timezone}
        self.is_down = False
        self.lag = timedelta()
        self.script = []
        self.commands = []

    def lose(self, statistic, start, end):
        """Makes the sensor unavailable from `start` until `end`, while its counter goes on."""
        series = self.energy_kwh[statistic]
        is_lost = (series.index >= start) & (series.index < end)
        series.iloc[series.index.searchsorted(end)] += series[is_lost].sum()
        series[is_lost] = float("nan")

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        application = web.Application()
        # The second is where an add-on finds it, behind the Supervisor.
        for path in ("/api/websocket", "/core/api/websocket"):
            application.router.add_get(path, self._serve)
        self._runner = web.AppRunner(application, shutdown_timeout=0.1)
        self._loop.run_until_complete(self._runner.setup())
        self._loop.run_until_complete(web.TCPSite(self._runner, "127.0.0.1", 0).start())
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}"
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.run_until_complete(self._runner.cleanup())
        self._loop.close()

    async def _serve(self, request):
        if self.is_down:
            return web.Response(status=503)
        socket = web.WebSocketResponse()
        socket.headers["Date"] = format_datetime(datetime.now(UTC) - self.lag, usegmt=True)
        await socket.prepare(request)
        await socket.send_json({"type": "auth_required", "ha_version": "2026.12.2"})
        if await socket.receive_json() != {"type": "auth", "access_token": TOKEN}:
            message = "Invalid access token or password"
            await socket.send_json({"type": "auth_invalid", "message": message})
            await socket.close()
            return socket
        await socket.send_json({"type": "auth_ok", "ha_version": "2026.12.2"})

        async for message in socket:
            command = message.json()
            self.commands.append(command)
            action = self.script.pop(0) if self.script else "answer"
            if action == "answer":
                await socket.send_json(self._answer(command))
            elif action == "close":
                await socket.close()
            elif action != "hang":
                await socket.send_str(action.replace("<id>", str(command["id"])))
        return socket

    def _answer(self, command):
        handlers = {
            "get_config": lambda command: self.config,
            "energy/get_prefs": self._preferences,
            "energy/solar_forecast": lambda command: self.forecasts,
            "config_entries/get": self._config_entries,
            "entity/source": self._entity_sources,
            "recorder/list_statistic_ids": self._metadata,
            "recorder/get_statistics_metadata": self._metadata,
            "recorder/statistics_during_period": self._statistics,
        }
        answer = {"id": command["id"], "type": "result"}
        try:
            if command["type"] not in handlers:
                raise Refusal("unknown_command", "Unknown command.")
            return answer | {"success": True, "result": handlers[command["type"]](command)}
        except Refusal as refusal:
            code, message = refusal.args
            return answer | {"success": False, "error": {"code": code, "message": message}}

    def _preferences(self, command):
        if self.solar is None:
            raise Refusal("not_found", "No prefs")
        sources = [{"type": "solar", "stat_energy_from": name} for name in self.solar]
        for source in sources:
            entries = self.forecast_entries.get(source["stat_energy_from"])
            source["config_entry_solar_forecast"] = entries
        return {"energy_sources": [*self.other_sources, *sources], "device_consumption": []}

    def _config_entries(self, command):
        return [{"entry_id": entry, "domain": domain} for entry, domain in self.domains.items()]

    def _entity_sources(self, command):
        return {name: {"domain": domain} for name, domain in self.integrations.items()}

    def _metadata(self, command):
        classes = dict.fromkeys(self.energy_kwh, "energy")
        classes |= dict.fromkeys(self.power_kw, "power")
        classes |= dict.fromkeys(self.thermometers, "temperature")
        return [
            {
                "statistic_id": name,
                "has_sum": unit_class == "energy",
                "mean_type": 0 if unit_class == "energy" else 1,
                "unit_class": unit_class,
            }
            for name, unit_class in classes.items()
            if name in (command.get("statistic_ids") or classes)
        ]

    def _statistics(self, command):
        # The sensors are in Wh and W, so a request that names no unit gets those.
        units = command.get("units", {})
        per_kwh = 1 if units.get("energy") == "kWh" else 1000
        per_kw = 1 if units.get("power") == "kW" else 1000
        result = {}
        for name in command["statistic_ids"]:
            if name in self.energy_kwh:
                sums = (per_kwh * self.energy_kwh[name]).dropna().cumsum()
                rows = self._periods(sums, "last", command["period"])
                rows["sum"] = rows["last"]
                rows["change"] = rows["sum"] - rows["sum"].shift(1, fill_value=0)
            elif name in self.power_kw:
                means = (per_kw * self.power_kw[name]).dropna()
                rows = self._periods(means, "mean", command["period"])
            else:
                continue
            is_from_start = rows.index >= pd.Timestamp(command["start_time"])
            is_before_end = rows.index < pd.Timestamp(command["end_time"])
            rows = rows[is_from_start & is_before_end].filter(["start", "end", *command["types"]])
            if len(rows):
                result[name] = rows.to_dict("records")
        return result

    def _periods(self, values, reduction, period):
        """Hours are reduced from five minutes, and days from hours."""
        now = pd.Timestamp(datetime.now(UTC) - self.lag)
        length = LENGTHS.get(period, LENGTHS["hour"])
        values = values.groupby(values.index.tz_convert("UTC").floor(length)).agg(reduction)
        values = values[values.index + length <= now]
        if period == "5minute":
            values = values[values.index >= now - KEPT_STEPS]
        ends = values.index + length
        if period == "day":
            zone = self.config["time_zone"]
            values = values.groupby(values.index.tz_convert(zone).normalize()).agg(reduction)
            ends = (values.index.tz_localize(None) + pd.Timedelta(days=1)).tz_localize(zone)
        starts_ms = values.index.as_unit("ms").asi8
        return pd.DataFrame({"start": starts_ms, "end": ends.as_unit("ms").asi8, reduction: values})
