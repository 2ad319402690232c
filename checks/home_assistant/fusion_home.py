"""A Fusion home that is set up and run with the real commands, as an owner would."""

import csv
import json
import os
import subprocess
import sys
from contextlib import AbstractContextManager
from datetime import date
from pathlib import Path
from typing import Any

import httpx
import pandas as pd

from fusion_pipeline.config import Home
from fusion_pipeline.store.database import Database
from fusion_pipeline.store.schema import RAW_INVERTER_LOGS

from .expectations import expect, wait_until, wait_until_same
from .instance import PLACE, REQUEST_TIMEOUT_S, URL
from .meters import KWP
from .processes import serving

SITE = "roof"
FUSION_PORT = 8321
FUSION_URL = f"http://127.0.0.1:{FUSION_PORT}"
FUSION = (sys.executable, "-m", "fusion_pipeline.cli")
RUN_TIMEOUT_S = 300


def check_place(home_path: Path) -> None:
    site = Home.load(home_path).config.sites[SITE]
    seen = (site.latitude, site.longitude, site.timezone)
    expected = (PLACE["latitude"], PLACE["longitude"], PLACE["time_zone"])
    expect("it took Home Assistant's place and time zone", seen == expected, seen)


class FusionHome:
    def __init__(self, path: Path, home_assistant_token: str) -> None:
        self._path = path
        self._variables = {"FUSION_HOME": str(path), "HOME_ASSISTANT_TOKEN": home_assistant_token}

    def init(self, first_day: date, services_toml: str) -> None:
        array = ("--kwp", str(KWP), "--tilt", "35", "--azimuth", "S")
        self._command("init", "--home-assistant", URL, "--start", str(first_day), *array)
        with (self._path / "fusion.toml").open("a", encoding="utf-8") as settings:
            settings.write(services_toml)
        check_place(self._path)

    def run(self) -> None:
        self._command("run")

    def serving(self, token: str) -> AbstractContextManager[None]:
        variables = {**self._variables, "FUSION_TOKEN": token}
        log = self._path.with_name("serve.log")
        return serving("fusion serve", [*FUSION, "serve"], FUSION_PORT, log, variables)

    def wait_for_forecast(self, token: str) -> None:
        """Nothing but `fusion serve` starts the run."""

        def health() -> httpx.Response:
            headers = {"Authorization": f"Bearer {token}"}
            return httpx.get(f"{FUSION_URL}/health", headers=headers, timeout=REQUEST_TIMEOUT_S)

        claim = "it makes a forecast by itself"
        wait_until(claim, lambda: health().is_success, RUN_TIMEOUT_S, lambda: health().text)

    def check_pulled(self, imported_kwh: pd.Series) -> None:
        def pulled_kwh() -> dict[pd.Timestamp, float]:
            with Database(Home.load(self._path).database_path).reading() as session:
                log = session.read_all(RAW_INVERTER_LOGS)
            return log.groupby("period_start")["energy_kwh"].sum().to_dict()

        claim = f"it pulled the imported {imported_kwh.sum():.1f} kWh, hour by hour"
        wait_until_same(claim, pulled_kwh, imported_kwh.to_dict)

    def inbox_file(self, name: str) -> Path:
        return self._path / "inbox" / SITE / "production" / name

    def export(self) -> dict[str, Any]:
        path = self._path / "exports" / SITE / "home-assistant.json"
        return json.loads(path.read_text("utf-8"))

    def hours_kwh(self) -> dict[str, float]:
        return self._column_kwh("hourly.csv", "forecast_kwh", by="period_start")

    def days_kwh(self, column: str = "forecast_kwh") -> dict[str, float]:
        return self._column_kwh("daily.csv", column, by="date")

    def _column_kwh(self, export: str, column: str, by: str) -> dict[str, float]:
        """The integration does not read the CSV files, so they are a second witness."""
        with (self._path / "exports" / SITE / export).open(encoding="utf-8") as file:
            return {row[by]: float(row[column]) for row in csv.DictReader(file)}

    def _command(self, *arguments: str) -> None:
        done = subprocess.run(
            [*FUSION, *arguments],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            env={**os.environ, **self._variables},
            timeout=RUN_TIMEOUT_S,
        )
        expect(f"fusion {arguments[0]} succeeds", done.returncode == 0, done.stdout + done.stderr)
