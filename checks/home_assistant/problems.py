"""Repairs, and what a real Home Assistant shows while Fusion is away."""

import re
import time
from pathlib import Path
from typing import Any

from .browser import DRAW_TIMEOUT_S, ELEMENTS, opened
from .expectations import NOTICE_TIMEOUT_S, expect, wait_until
from .instance import HomeAssistant
from .sensors import PREFIX, check_available, states

# As Markdown, this name would be emphasis and a link.
DAMAGED_FILE = "*log* [of](May).csv"
# Home Assistant puts off a poll that is asked for so soon after the last.
POLL_COOLDOWN_S = 10


def repairs(hass: HomeAssistant) -> dict[str, Any]:
    """By the problem's code."""
    issues = hass.command("repairs/list_issues")["issues"]
    return {issue["translation_key"]: issue for issue in issues if issue["domain"] == "fusion"}


def check_problems(hass: HomeAssistant, in_sensor: list[str], as_repairs: list[str]) -> None:
    def seen() -> tuple[str, list[str], list[str]]:
        sensor = states(hass)["problems"]
        codes = [problem["code"] for problem in sensor["attributes"].get("problems", [])]
        return sensor["state"], codes, list(repairs(hass))

    _poll(hass)
    claim = f"the problems are {in_sensor}, and the repairs {as_repairs}"
    expected = (str(len(in_sensor)), in_sensor, as_repairs)
    wait_until(claim, lambda: seen() == expected, NOTICE_TIMEOUT_S, lambda: str(seen()))


def check_away(hass: HomeAssistant) -> None:
    """Fusion has just been stopped, for the first time."""
    check_problems(hass, in_sensor=["poll_failing"], as_repairs=[])
    check_available(hass)
    _poll(hass)
    time.sleep(POLL_COOLDOWN_S + 2)
    lines = re.findall(".*does not answer.*", hass.log.read_text("utf-8"))
    expect("after two failed polls, the log says once that it is away", len(lines) == 1, lines)


def check_stale(hass: HomeAssistant) -> None:
    check_problems(
        hass, in_sensor=["forecast_stale", "poll_failing"], as_repairs=["forecast_stale"]
    )
    shown = [name for name, sensor in states(hass).items() if sensor["state"] != "unavailable"]
    expect("only the count of problems is available", shown == ["problems"], shown)
    expect("the log says why", "is out of date" in hass.log.read_text("utf-8"))


def ignore(hass: HomeAssistant, code: str) -> None:
    issue_id = repairs(hass)[code]["issue_id"]
    hass.command("repairs/ignore_issue", domain="fusion", issue_id=issue_id, ignore=True)


def check_still_ignored(hass: HomeAssistant, code: str) -> None:
    expect("the repair is still ignored", repairs(hass)[code]["ignored"], repairs(hass))


def photograph_device_and_repair(hass: HomeAssistant, folder: Path, pictures: Path) -> None:
    entity = hass.command("config/entity_registry/get", entity_id=f"{PREFIX}problems")
    with opened(hass, folder) as page:

        def wait_for_text(text: str) -> None:
            shows = f"{ELEMENTS}.some((element) => element.textContent.includes({text!r}))"
            wait_until(f"the page shows {text}", lambda: page.evaluate(shows), DRAW_TIMEOUT_S)

        page.visit(f"config/devices/device/{entity['device_id']}")
        wait_for_text("Forecast today P10")
        page.photograph(pictures / "device.png")

        page.visit("config/repairs")
        wait_for_text("A file cannot be read")
        page.evaluate(f"{ELEMENTS}.find((element) => element.issue?.domain === 'fusion').click()")
        wait_for_text(DAMAGED_FILE)
        page.photograph(pictures / "repair.png")


def _poll(hass: HomeAssistant) -> None:
    """Saves the wait for the next regular poll."""
    hass.request("POST", "services/homeassistant/update_entity", {"entity_id": f"{PREFIX}problems"})
