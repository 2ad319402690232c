"""Runs Fusion against a real Home Assistant. docs/guides/home-assistant.md has the command."""

import argparse
import os
import secrets
import shutil
import tempfile
from pathlib import Path

import psutil

from fusion_pipeline_tests.services import Services

from . import integration, meters
from .browser import photograph_energy_dashboard
from .expectations import expect
from .fusion_home import FusionHome
from .instance import HomeAssistant, running_home_assistant


def main() -> None:
    parser = argparse.ArgumentParser("python -m checks.home_assistant", description=__doc__)
    parser.add_argument("python", type=Path, help="a Python that has Home Assistant")
    parser.add_argument("--screenshot", type=Path, help="a PNG file for the Energy dashboard")
    arguments = parser.parse_args()

    # Home Assistant calls out by itself, and the ports here are fixed.
    interfaces = [name for name, state in psutil.net_if_stats().items() if state.isup]
    advice = "Run it in a network namespace of its own, as docs/guides/home-assistant.md shows."
    expect("loopback is the only network", interfaces == ["lo"], advice)
    os.environ["no_proxy"] = "127.0.0.1"

    folder = Path(tempfile.mkdtemp(prefix="fusion-check-"))
    print(f"        After a failure, the logs stay in {folder}")
    weather = Services()
    try:
        with running_home_assistant(arguments.python, folder / "home-assistant") as hass:
            check(hass, weather, folder, arguments.screenshot)
    finally:
        weather.stop()
    shutil.rmtree(folder)
    print("Fusion and Home Assistant agree.")


def check(hass: HomeAssistant, weather: Services, folder: Path, screenshot: Path | None) -> None:
    production_kwh = meters.made_up_production_kwh()
    meters.import_power(hass, production_kwh)
    power_home = FusionHome(folder / "power", hass.token)
    power_home.init(production_kwh.index[0].date(), weather.settings)
    power_home.run()
    power_home.check_pulled(production_kwh)

    meters.import_statistics(hass, production_kwh)
    meters.set_up_energy_dashboard(hass)

    home = FusionHome(folder / "fusion", hass.token)
    home.init(production_kwh.index[0].date(), weather.settings)
    integration.check_flow_without_fusion(hass)
    token = secrets.token_hex()
    with home.serving(token):
        home.wait_for_forecast(token)
        # The first row, at night, only tells where the counters began.
        home.check_pulled(production_kwh.iloc[1:])
        entry_id = integration.add_through_config_flow(hass, token)
        meters.set_up_energy_dashboard(hass, entry_id)
        integration.check_energy_forecast(hass, entry_id, home)
        integration.check_day_sensors(hass, home)
        integration.check_moving_sensors(hass)
        integration.check_recorded(hass)
        if screenshot:
            photograph_energy_dashboard(hass, folder, screenshot)

    integration.check_goes_unavailable(hass)
    with home.serving(token):
        integration.check_comes_back(hass)
        integration.check_energy_forecast(hass, entry_id, home)

    new_token = secrets.token_hex()
    with home.serving(new_token):
        integration.check_asks_for_new_token(hass, new_token)
        integration.check_comes_back(hass)
    integration.check_log(hass, [token, new_token])


if __name__ == "__main__":
    main()
