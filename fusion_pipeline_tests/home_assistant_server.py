"""A server on loopback that answers as Home Assistant's WebSocket API does.

It follows the recorder of Home Assistant 2026.12, and reads the time from Python's clock.
"""

import asyncio
import threading
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pandas as pd
from aiohttp import web

TOKEN = "s3cr3t.long-lived.t0ken"
SOLAR = "sensor.solar_energy"
LENGTHS = {"5minute": pd.Timedelta("5min"), "hour": pd.Timedelta("1h")}
# The recorder purges older five-minute rows.
KEPT_STEPS = pd.Timedelta(days=10)


class Refusal(Exception):  # noqa: N818
    """Its arguments are the code and the message of an error."""


class HomeAssistantServer:
    """Use it in a `with` block. Its attributes may be changed between requests.

    `energy_kwh` has, by statistic id, a Series of five-minute energies by their starts in UTC.
    Only the periods that have ended are served. NaN is a period without a row; to have the next row
    hold its energy, call `lose`. `solar` lists the Energy dashboard's sources: at first all ids,
    and None for a dashboard that was never set up.

    With `is_down` it answers 503, as a proxy would. `script` has what to do with each of the next
    commands: "answer", "hang", "close", or a text to send in place of the answer. Its clock is
    `lag` behind Python's.
    """

    def __init__(self, energy_kwh, timezone="Europe/Brussels", latitude=50.9, longitude=4.4):
        self.energy_kwh = {name: series.copy() for name, series in energy_kwh.items()}
        self.solar = list(energy_kwh)
        self.power_statistics = []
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
        application.router.add_get("/api/websocket", self._serve)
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
        battery = {"type": "battery", "stat_energy_from": "sensor.battery_out"}
        return {"energy_sources": [battery, *sources], "device_consumption": []}

    def _metadata(self, command):
        classes = dict.fromkeys(self.energy_kwh, "energy")
        classes |= dict.fromkeys(self.power_statistics, "power")
        return [
            {"statistic_id": name, "has_sum": unit_class == "energy", "unit_class": unit_class}
            for name, unit_class in classes.items()
            if name in command["statistic_ids"]
        ]

    def _statistics(self, command):
        # The sensors count in Wh, so a request that names no unit gets that.
        per_kwh = 1 if command.get("units", {}).get("energy") == "kWh" else 1000
        result = {}
        for name in self.energy_kwh.keys() & command["statistic_ids"]:
            rows = self._rows(self.energy_kwh[name] * per_kwh, command)
            if len(rows):
                result[name] = rows[["start", "end", *command["types"]]].to_dict("records")
        return result

    def _rows(self, energy, command):
        now = pd.Timestamp(datetime.now(UTC) - self.lag)
        period = command["period"]
        length = LENGTHS.get(period, LENGTHS["hour"])
        sums = energy.dropna().cumsum()
        sums = sums.groupby(sums.index.tz_convert("UTC").floor(length)).last()
        sums = sums[sums.index + length <= now]
        if period == "5minute":
            sums = sums[sums.index >= now - KEPT_STEPS]
        ends = sums.index + length
        if period == "day":
            zone = self.config["time_zone"]
            sums = sums.groupby(sums.index.tz_convert(zone).normalize()).last()
            ends = (sums.index.tz_localize(None) + pd.Timedelta(days=1)).tz_localize(zone)

        rows = pd.DataFrame(
            {
                "start": sums.index.as_unit("ms").asi8,
                "end": ends.as_unit("ms").asi8,
                "sum": sums.to_numpy(),
                "change": (sums - sums.shift(1, fill_value=0)).to_numpy(),
            }
        )
        is_from_start = sums.index >= pd.Timestamp(command["start_time"])
        is_before_end = sums.index < pd.Timestamp(command.get("end_time", now))
        return rows[is_from_start & is_before_end]
