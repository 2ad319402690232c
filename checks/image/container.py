"""What the container must do, from an empty volume on."""

import os
import secrets
import shutil
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import httpx

from checks.home_assistant.expectations import expect, wait_until
from checks.home_assistant.instance import PLACE, REQUEST_TIMEOUT_S
from checks.home_assistant.meters import KWP, made_up_production_kwh

from .runner import PLAIN_USER_ID, RUN_TIMEOUT_S, URL, Image, irreplaceable_rows

VARIABLES = {
    "FUSION_TOKEN": secrets.token_hex(),
    "FUSION_KWP": str(KWP),
    "FUSION_TILT": "35",
    "FUSION_AZIMUTH": "S",
    "FUSION_LATITUDE": str(PLACE["latitude"]),
    "FUSION_LONGITUDE": str(PLACE["longitude"]),
    "FUSION_TIMEZONE": str(PLACE["time_zone"]),
}


def check_container(image: Image, folder: Path) -> None:
    volume = folder / "volume"
    volume.mkdir()
    said = image.refusal(volume, {})
    expect("it names each missing variable", all(name in said for name in VARIABLES), said)
    said = image.refusal(volume, VARIABLES)
    expect("it names the user that needs the volume", f"user {PLAIN_USER_ID}" in said, said)
    # Docker gives a new volume the owner of the image's folder.
    os.chown(volume, PLAIN_USER_ID, PLAIN_USER_ID)

    with image.running(volume, VARIABLES, is_killed=True):
        _add_log(volume)
        wait_until("the page shows progress", lambda: "% done" in _get("").text, RUN_TIMEOUT_S)
    with image.running(volume, VARIABLES):
        first = _new_forecast()
        wait_until("it serves the report", lambda: "data-chart" in _get("").text, RUN_TIMEOUT_S)
        expect("it needs the token", httpx.get(URL).status_code == httpx.codes.UNAUTHORIZED)
    rows = irreplaceable_rows(volume)
    settings = (volume / "fusion.toml").read_bytes()

    # A new folder shows that the volume alone holds the home.
    moved = shutil.move(volume, folder / "moved")
    image.weather.requests.clear()
    with image.running(moved, VARIABLES):
        expect("the last forecast is served at once", _forecast().get("id") == first["id"])
        expect("the next one has the same id", _new_forecast()["id"] == first["id"])
    expect(
        f"none of {len(rows)} stored rows is lost", bool(rows) and rows <= irreplaceable_rows(moved)
    )
    expect("the settings are the same", (moved / "fusion.toml").read_bytes() == settings)
    asked = image.weather.asked("open_meteo_history")
    expect("no past weather is fetched again", not asked, [request.query for request in asked])
    expect("the token is not in the log", VARIABLES["FUSION_TOKEN"] not in image.log.read_text())


def _add_log(volume: Path) -> None:
    log = made_up_production_kwh().rename("energy_kwh").rename_axis("period_start")
    log.to_csv(volume / "inbox" / "roof" / "production" / "log.csv")


def _new_forecast() -> dict[str, Any]:
    """Waits for one that is issued from now on."""
    now = datetime.now(UTC).replace(microsecond=0)

    def is_new() -> bool:
        issued_at = _forecast().get("issued_at")
        return issued_at is not None and datetime.fromisoformat(issued_at) >= now

    wait_until("it makes a forecast by itself", is_new, RUN_TIMEOUT_S, lambda: _get("health").text)
    forecast = _forecast()
    tomorrow = forecast["days"][1]
    is_sound = 0 < tomorrow["p10_kwh"] < tomorrow["p90_kwh"] and not forecast["problems"]
    claim = f"tomorrow has {tomorrow['forecast_kwh']:.1f} kWh, a band and no problem"
    expect(claim, is_sound, (tomorrow, forecast["problems"]))
    return forecast


def _forecast() -> dict[str, Any]:
    answer = _get("roof/forecast.json")
    return answer.json() if answer.is_success else {}


def _get(path: str) -> httpx.Response:
    login = ("", VARIABLES["FUSION_TOKEN"])
    return httpx.get(f"{URL}/{path}", auth=login, timeout=REQUEST_TIMEOUT_S)
