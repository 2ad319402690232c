"""Feeds EMHASS and a Solcast client from `fusion serve`, and compares each hour with hourly.csv."""

import argparse
import json
import os
import re
import secrets
import subprocess
import sys
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import pandas as pd

from checks.home_assistant.expectations import expect, wait_until, wait_until_same
from checks.home_assistant.fusion_home import FUSION, FUSION_PORT, SITE
from checks.home_assistant.instance import PLACE, TIME_ZONE
from checks.home_assistant.processes import offline, serving
from fusion_pipeline_tests.services import Services

GUIDE = Path(__file__).parents[2] / "docs" / "guides" / "controllers.md"
# The guide's recipes name this port, and SITE and FUSION_PORT too.
EMHASS_PORT = 5000
EMHASS_STEPS_MINUTES = (15, 30, 60)
POSITION = (f"--latitude={PLACE['latitude']}", f"--longitude={PLACE['longitude']}")
ROOF = ("--site", SITE, "--kwp", "5", "--tilt", "35", "--azimuth", "S")
TIMEOUT_S = 300
PYSOLCAST_SCRIPT = f"""
import json, os
from pysolcast.base import PySolcast
from pysolcast.rooftop import RooftopSite

PySolcast.base_url = "http://localhost:{FUSION_PORT}"
token = os.environ["FUSION_TOKEN"]
answer = RooftopSite(token, "{SITE}").get_forecasts_parsed({{"hours": 168}})
rows = answer["forecasts"]
print(json.dumps({{str(x["period_end"] - x["period"]): x["pv_estimate"] for x in rows}}))
"""


def main() -> None:
    parser = argparse.ArgumentParser("python -m checks.controllers", description=__doc__)
    parser.add_argument("python", type=Path, help="a Python that has emhass and pysolcast")
    python = parser.parse_args().python

    with offline() as (folder, weather):
        home = folder / "home"
        log = folder / "serve.log"
        token = secrets.token_hex()
        os.environ.update(FUSION_HOME=str(home), FUSION_TOKEN=token)
        make_home(home, weather)
        with serving("fusion serve", [*FUSION, "serve"], FUSION_PORT, log):
            wait_until("it makes a forecast", home.joinpath("exports/sites.json").exists, TIMEOUT_S)
            check_pysolcast(python, home)
            for step_minutes in EMHASS_STEPS_MINUTES:
                check_emhass(python, home, folder / f"emhass-{step_minutes}", step_minutes)
        expect("the token is not in Fusion's output", token not in log.read_text("utf-8"))
    print("Fusion and the controllers agree.")


def make_home(home: Path, weather: Services) -> None:
    start = datetime.now(UTC).date() - timedelta(days=3)
    output_of(*FUSION, "init", *POSITION, "--timezone", TIME_ZONE, *ROOF, "--start", str(start))
    with (home / "fusion.toml").open("a", encoding="utf-8") as settings:
        settings.write(weather.settings)


def check_pysolcast(python: Path, home: Path) -> None:
    def forecast_kw() -> pd.Series:
        return pd.Series(json.loads(output_of(str(python), "-c", PYSOLCAST_SCRIPT)))

    compare("pysolcast", forecast_kw, home, hour_count=167)


def check_emhass(python: Path, home: Path, folder: Path, step_minutes: int) -> None:
    """Runs the guide's own lines, and reads the PV power from the plan that they bring about."""
    recipe = re.findall(r"## EMHASS\n.*?```sh\n(.*?)```", GUIDE.read_text("utf-8"), re.S)[0]

    def planned_kw() -> pd.Series:
        output_of("sh", "-c", recipe)
        plan = httpx.get(f"http://localhost:{EMHASS_PORT}/api/v1/plan").json()["plan"]
        return pd.Series({step["timestamp"]: step["P_PV"] / 1000 for step in plan})

    settings = {"optimization_time_step": step_minutes, "load_forecast_method": "csv"}
    folder.mkdir()
    (folder / "config.json").write_text(json.dumps(settings), "utf-8")
    # EMHASS plans nothing without a load.
    (folder / "data_load_forecast.csv").write_text("0,500\n" * 200, "utf-8")
    variables = {
        "CONFIG_PATH": str(folder / "config.json"),
        "DATA_PATH": str(folder),
        "TIME_ZONE": TIME_ZONE,
        # Without a token, it does not ask Home Assistant.
        "SUPERVISOR_TOKEN": "",
    }
    command = [str(python), "-m", "emhass.web_server"]
    with serving("EMHASS", command, EMHASS_PORT, folder / "output.log", variables):
        compare(f"EMHASS at {step_minutes} minutes", planned_kw, home, hour_count=23)


def compare(tool: str, power_kw: Callable[[], pd.Series], home: Path, hour_count: int) -> None:
    """`power_kw` asks the tool for each step's mean by its start. The next whole hours count."""
    first_hour = pd.Timestamp.now("UTC").ceil("h")
    hours = pd.date_range(first_hour, periods=hour_count, freq="h")

    def hourly_kwh(step_kw: pd.Series) -> dict[pd.Timestamp, float]:
        step_kw.index = pd.to_datetime(step_kw.index, utc=True)
        return step_kw.resample("h").mean().reindex(hours).to_dict()

    def exported_kwh() -> dict[pd.Timestamp, float]:
        rows = pd.read_csv(home / "exports" / SITE / "hourly.csv", index_col="period_start")
        return hourly_kwh(rows["forecast_kwh"])

    claim = f"{tool} has {sum(exported_kwh().values()):.2f} kWh, each of {hour_count} hours right"
    wait_until_same(claim, lambda: hourly_kwh(power_kw()), exported_kwh)


def output_of(*command: str) -> str:
    """A command that fails ends the check."""
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=TIMEOUT_S
    )
    if done.returncode:
        sys.exit(f"FAILED  {' '.join(command)}\n{done.stdout}{done.stderr}")
    return done.stdout


if __name__ == "__main__":
    main()
