"""Runs Fusion against a real Home Assistant. docs/guides/home-assistant.md has the command."""

import argparse
import secrets
from datetime import UTC, datetime, timedelta
from pathlib import Path

from fusion_pipeline_tests.services import Services

from . import dashboard, entries, meters, problems, sensors
from .browser import photograph_energy_dashboard
from .fusion_home import FUSION_URL, FusionHome
from .instance import HomeAssistant, running_home_assistant
from .processes import offline

# Long enough to move the entry and to stop the server.
SOON = timedelta(seconds=15)


def main() -> None:
    parser = argparse.ArgumentParser("python -m checks.home_assistant", description=__doc__)
    parser.add_argument("python", type=Path, help="a Python that has Home Assistant")
    parser.add_argument("--screenshots", type=Path, help="a folder for pictures of three pages")
    arguments = parser.parse_args()

    if arguments.screenshots:
        arguments.screenshots.mkdir(parents=True, exist_ok=True)
    with offline() as (folder, weather):
        earlier = entries.earlier_integration(folder / "earlier-integration")
        with running_home_assistant(arguments.python, folder / "hass", integration=earlier) as hass:
            check(hass, weather, folder, arguments.screenshots)
    print("Fusion and Home Assistant agree.")


def check(hass: HomeAssistant, weather: Services, folder: Path, pictures: Path | None) -> None:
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
    token = secrets.token_hex()
    with home.serving(token):
        home.wait_for_forecast(token)
        # The first row, at night, only tells where the counters began.
        home.check_pulled(production_kwh.iloc[1:])
        entry_id = entries.add_through_config_flow(hass, token)
        meters.set_up_energy_dashboard(hass, entry_id)
        entries.check_upgrade(hass, entry_id, home)
        check_forecast(hass, entry_id, home)
        entries.check_diagnostics(hass, entry_id, home, token)

        yesterdays = dashboard.yesterdays_export(home)
        issued_at = datetime.fromisoformat(home.export()["issued_at"])
        with dashboard.serving_export(yesterdays, folder / "another"):
            entries.reconfigure(hass, entry_id, {"url": dashboard.URL}, dashboard.SITE_ID)
        address = {"url": FUSION_URL, "token": token}
        entries.reconfigure(hass, entry_id, address, home.export()["id"])
        dashboard.check_past_hours(hass, entry_id, yesterdays, before=issued_at)
        if pictures:
            photograph_energy_dashboard(hass, folder, pictures / "energy.png")

    problems.check_away(hass)
    damaged_file = home.inbox_file(problems.DAMAGED_FILE)
    damaged_file.write_text("This is no log.", "utf-8")
    home.run()
    with home.serving(token):
        problems.check_problems(hass, ["file_unreadable"], as_repairs=["file_unreadable"])
        if pictures:
            problems.photograph_device_and_repair(hass, folder, pictures)
        problems.ignore(hass, "file_unreadable")

    hass.restart()
    sensors.check_available(hass)
    problems.check_still_ignored(hass, "file_unreadable")
    dashboard.check_coming_hours(hass, entry_id, home)
    dashboard.check_past_hours(hass, entry_id, yesterdays, before=issued_at)
    entries.check_flow_without_fusion(hass)

    damaged_file.unlink()
    home.run()
    new_token = secrets.token_hex()
    with home.serving(new_token):
        entries.check_asks_for_new_token(hass, new_token)
        problems.check_problems(hass, [], as_repairs=[])

        soon_stale = yesterdays | {"stale_at": (datetime.now(UTC) + SOON).isoformat()}
        with dashboard.serving_export(soon_stale, folder / "another"):
            entries.reconfigure(hass, entry_id, {"url": dashboard.URL}, dashboard.SITE_ID)
        problems.check_stale(hass)
        dashboard.check_past_hours(hass, entry_id, yesterdays, before=issued_at)

        entries.check_removal(hass, entry_id)
        entry_id = entries.add_through_config_flow(hass, new_token)
        entries.check_unique_id(hass, entry_id, home.export()["id"])
    entries.check_log(hass, [token, new_token])


def check_forecast(hass: HomeAssistant, entry_id: str, home: FusionHome) -> None:
    dashboard.check_coming_hours(hass, entry_id, home)
    sensors.check_day_sensors(hass, home)
    sensors.check_hour_sensors(hass, home)
    sensors.check_peak_sensors(hass)
    sensors.check_moving_sensors(hass)
    sensors.check_recorded(hass)
    sensors.check_curve_action(hass, entry_id, home)
    sensors.check_window_action(hass, entry_id)


if __name__ == "__main__":
    main()
