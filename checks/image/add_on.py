"""What the add-on must do, from an empty folder to the report in Home Assistant's sidebar."""

import json
import secrets
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath
from typing import Any

import httpx

from checks.home_assistant import meters, sensors
from checks.home_assistant.browser import DRAW_TIMEOUT_S, ELEMENTS, Page, opened
from checks.home_assistant.entries import FLOWS, dialogs
from checks.home_assistant.expectations import expect, wait_until
from checks.home_assistant.fusion_home import check_place
from checks.home_assistant.instance import URL as HOME_ASSISTANT_URL
from checks.home_assistant.instance import HomeAssistant, running_home_assistant
from fusion_pipeline.config import Home

from . import supervisor as stand_in
from .runner import PORT, RUN_TIMEOUT_S, URL, Image, irreplaceable_rows
from .supervisor import ADD_ON_HOST, INGRESS_PATH, MANIFEST, SLUG, Supervisor

OPTIONS = {"kwp": str(meters.KWP), "tilt": "35", "azimuth": "S"}
FLAGS = (f"--supervisor={stand_in.URL}", f"--ingress-proxy={stand_in.ADDRESS}")
# That of the Supervisor's watchdog.
WATCHDOG_TIMEOUT_S = 10
FRAME = f"{ELEMENTS}.find((element) => element.localName === 'iframe').contentDocument"


def check_add_on(image: Image, python: Path, folder: Path, screenshots: Path) -> None:
    screenshots.mkdir(parents=True, exist_ok=True)
    variables = {"SUPERVISOR": f"{stand_in.ADDRESS}:{stand_in.PORT}", "SUPERVISOR_TOKEN": "unused"}
    with (
        Supervisor() as supervisor,
        running_home_assistant(python, folder / "home-assistant", variables) as hass,
    ):
        supervisor.home_assistant_token = hass.token
        # This is what the switch "Show in sidebar" does.
        headers = {"Authorization": f"Bearer {hass.token}"}
        push = f"{HOME_ASSISTANT_URL}/api/hassio_push/panel/{SLUG}"
        httpx.post(push, headers=headers).raise_for_status()
        meters.import_statistics(hass, meters.made_up_production_kwh())
        meters.set_up_energy_dashboard(hass)

        variables = {"SUPERVISOR_TOKEN": supervisor.add_on_token}
        data = _with_options(folder / "data", OPTIONS)
        with opened(hass, folder) as page, image.running(data, variables, *FLAGS):
            with _watchdog():
                _check_first_run(hass, page, screenshots)
            _check_home(data / "home")
            _check_access()
            wait_until("the sensors are there", lambda: _has_forecast(hass), RUN_TIMEOUT_S)

        rows = irreplaceable_rows(data / "home")
        changes = {"inverter_kw": 4.0, "token": secrets.token_hex()}
        restored = _with_options(_restored(data, folder / "restored"), OPTIONS | changes)
        with image.running(restored, variables, *FLAGS):
            _check_restored(hass, restored / "home", changes["token"])
        is_whole = bool(rows) and rows <= irreplaceable_rows(restored / "home")
        expect(f"the backup had all {len(rows)} stored rows", is_whole)

        tokens = [supervisor.add_on_token, changes["token"], (data / "token").read_text()]
        logs = image.log.read_text() + hass.log.read_text()
        expect("no token is in a log", not any(token in logs for token in tokens))


def _with_options(data: Path, options: dict[str, Any]) -> Path:
    data.mkdir(exist_ok=True)
    (data / "options.json").write_text(json.dumps(options))
    (data / "options.json").chmod(0o600)
    return data


@contextmanager
def _watchdog() -> Iterator[None]:
    url = MANIFEST["watchdog"].replace("[HOST]", ADD_ON_HOST).replace(f"[PORT:{PORT}]", str(PORT))
    answers: list[bool] = []
    is_over = threading.Event()

    def keep_asking() -> None:
        while not is_over.wait(1):
            answers.append(False)
            with suppress(httpx.HTTPError):
                answers[-1] = httpx.get(url, timeout=WATCHDOG_TIMEOUT_S).is_success

    thread = threading.Thread(target=keep_asking, daemon=True)
    thread.start()
    yield
    is_over.set()
    thread.join()
    expect(f"the watchdog got all {len(answers)} answers", bool(answers) and all(answers))


def _check_first_run(hass: HomeAssistant, page: Page, screenshots: Path) -> None:
    def in_frame(expression: str) -> Any:
        return page.evaluate(f"{FRAME}.{expression}")

    page.visit(SLUG)
    claim = "the sidebar's page shows the first run's progress"
    wait_until(claim, lambda: in_frame("querySelector('progress').value > 0"), DRAW_TIMEOUT_S)
    page.photograph(screenshots / "progress.png")

    offers = dialogs(hass)
    expect("Home Assistant has discovered it", len(offers) == 1, offers)
    step = hass.request("POST", f"{FLOWS}/{offers[0]['flow_id']}", {})
    expect("one click adds the integration", step["type"] == "create_entry", step)

    claim = "the page turns into the report, and draws its charts"
    wait_until(claim, lambda: in_frame("querySelectorAll('.chart svg').length"), RUN_TIMEOUT_S)
    expect("it is under the ingress prefix", in_frame("location.pathname") == INGRESS_PATH)
    page.photograph(screenshots / "report.png")


def _check_home(home_path: Path) -> None:
    check_place(home_path)
    forecast = _forecast(home_path)
    has_learned = forecast["days"][1]["p10_kwh"] is not None and not forecast["problems"]
    expect("it has learned a band from the dashboard's meters", has_learned, forecast["problems"])


def _check_access() -> None:
    headers = {
        "X-Ingress-Path": INGRESS_PATH,
        "X-Hass-Source": "core.ingress",
        "X-Forwarded-For": stand_in.ADDRESS,
    }
    status = httpx.get(URL, headers=headers).status_code
    expect("the proxy's headers let nobody else in", status == httpx.codes.UNAUTHORIZED, status)


def _restored(data: Path, target: Path) -> Path:
    """A copy of what a backup of the stopped add-on holds. It belongs to root."""

    def excluded(parent: str, names: list[str]) -> list[str]:
        patterns = MANIFEST["backup_exclude"]
        return [name for name in names if any(map(PurePath(parent, name).match, patterns))]

    return shutil.copytree(data, target, ignore=excluded)


def _check_restored(hass: HomeAssistant, home_path: Path, token: str) -> None:
    before = _forecast(home_path)
    site = Home.load(home_path).config.sites["roof"]
    expect("a changed option is in the settings", site.inverter_kw is not None)

    def is_renewed() -> bool:
        return _forecast(home_path)["issued_at"] != before["issued_at"]

    wait_until("the restored add-on makes a forecast", is_renewed, RUN_TIMEOUT_S)
    after = _forecast(home_path)
    expect("it has its id, and no problem", (after["id"], after["problems"]) == (before["id"], []))
    expect("the chosen token opens it", httpx.get(f"{URL}/health", auth=("", token)).is_success)

    entries = hass.command("config_entries/get", domain="fusion")
    is_calm = [entry["state"] for entry in entries] == ["loaded"] and not dialogs(hass)
    expect("the integration goes on, and asks for nothing", is_calm, (entries, dialogs(hass)))
    expect("its sensors have a forecast", _has_forecast(hass))


def _forecast(home_path: Path) -> dict[str, Any]:
    return json.loads((home_path / "exports" / "roof" / "forecast.json").read_bytes())


def _has_forecast(hass: HomeAssistant) -> bool:
    tomorrow = sensors.states(hass).get("forecast_tomorrow")
    return tomorrow is not None and tomorrow["state"] not in ("unknown", "unavailable")
