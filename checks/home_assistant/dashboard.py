"""The Energy dashboard's forecast in a real Home Assistant, for coming and for past hours."""

import json
import sys
from contextlib import AbstractContextManager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from .expectations import wait_until_same
from .fusion_home import SITE, FusionHome
from .instance import HomeAssistant
from .processes import serving

DAY = timedelta(days=1)
PORT = 8322
URL = f"http://127.0.0.1:{PORT}"
SITE_ID = "another-home"


def yesterdays_export(home: FusionHome) -> dict[str, Any]:
    """Fusion's export as if another home had made it as yesterday began.

    The check cannot wait for a day to pass. The power is halved, to tell it from today's readings.
    """

    def day_earlier(period: dict[str, Any]) -> dict[str, Any]:
        start = datetime.fromisoformat(period["period_start"]) - DAY
        return period | {
            "period_start": start.isoformat(),
            "pv_estimate": period["pv_estimate"] / 2,
        }

    export = home.export()
    for curve in ("detailedForecast", "detailedHourly"):
        export[curve] = [day_earlier(period) for period in export[curve]]
    return export | {"id": SITE_ID, "issued_at": export["detailedHourly"][0]["period_start"]}


def serving_export(export: dict[str, Any], folder: Path) -> AbstractContextManager[None]:
    """Serves it at URL."""
    (folder / SITE).mkdir(parents=True, exist_ok=True)
    (folder / SITE / "home-assistant.json").write_text(json.dumps(export), "utf-8")
    (folder / "sites.json").write_text(json.dumps({SITE: export}), "utf-8")
    options = ["--bind", "127.0.0.1", "--directory", str(folder)]
    command = [sys.executable, "-m", "http.server", *options, str(PORT)]
    return serving("another home", command, PORT, folder / "output.log")


def check_coming_hours(hass: HomeAssistant, entry_id: str, home: FusionHome) -> None:
    def coming(hours_kwh: dict[str, float]) -> dict[datetime, float]:
        now = datetime.now(UTC)
        return {start: kwh for start, kwh in _by_moment(hours_kwh).items() if start > now}

    wait_until_same(
        "the dashboard has Fusion's coming hours",
        lambda: coming(_dashboard_kwh(hass, entry_id)),
        lambda: coming(home.hours_kwh()),
    )


def check_past_hours(
    hass: HomeAssistant, entry_id: str, yesterdays: dict[str, Any], before: datetime
) -> None:
    def past(hours_kwh: dict[str, float]) -> dict[datetime, float]:
        return {start: kwh for start, kwh in _by_moment(hours_kwh).items() if start < before}

    hours = yesterdays["detailedHourly"]
    expected_kwh = past({hour["period_start"]: hour["pv_estimate"] for hour in hours})
    wait_until_same(
        f"the dashboard keeps yesterday's forecast of {len(expected_kwh)} past hours",
        lambda: past(_dashboard_kwh(hass, entry_id)),
        lambda: expected_kwh,
    )


def _dashboard_kwh(hass: HomeAssistant, entry_id: str) -> dict[str, float]:
    wh_hours = hass.command("energy/solar_forecast").get(entry_id, {}).get("wh_hours", {})
    return {start: energy_wh / 1000 for start, energy_wh in wh_hours.items()}


def _by_moment(hours_kwh: dict[str, float]) -> dict[datetime, float]:
    return {datetime.fromisoformat(start): kwh for start, kwh in hours_kwh.items()}
