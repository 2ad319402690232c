"""An entry's life in a real Home Assistant: made, upgraded, moved, asked for a token, removed."""

import io
import json
import subprocess
import tarfile
from pathlib import Path
from typing import Any

from .expectations import NOTICE_TIMEOUT_S, expect, wait_until
from .fusion_home import FUSION_URL, SITE, FusionHome
from .instance import INTEGRATION, HomeAssistant
from .problems import repairs
from .sensors import PREFIX, check_available, entity_ids

FLOWS = "config/config_entries/flow"
# The last commit whose entries went by their URL.
EARLIER_RELEASE = "b47523e"


def earlier_integration(folder: Path) -> Path:
    """Takes the integration of EARLIER_RELEASE from git, and returns where it is."""
    command = ["git", "archive", EARLIER_RELEASE, "."]
    archive = subprocess.run(command, cwd=INTEGRATION, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def check_flow_without_fusion(hass: HomeAssistant) -> None:
    step = hass.request("POST", FLOWS, {"handler": "fusion"})
    step = _answer(hass, step, {"url": FUSION_URL})
    is_reported = step.get("errors") == {"base": "cannot_connect"}
    expect("the config flow reports cannot_connect", is_reported, step)
    hass.request("DELETE", f"{FLOWS}/{step['flow_id']}")


def add_through_config_flow(hass: HomeAssistant, token: str) -> str:
    """Returns the id of the config entry."""
    step = hass.request("POST", FLOWS, {"handler": "fusion"})
    mistakes = {
        "invalid_url": {"url": "127.0.0.1", "token": token},
        "not_fusion": {"url": f"{FUSION_URL}/elsewhere", "token": token},
        "invalid_auth": {"url": FUSION_URL, "token": "wrong"},
    }
    for error, typed in mistakes.items():
        step = _answer(hass, step, typed)
        expect(f"the config flow reports {error}", step.get("errors") == {"base": error}, step)
    added = _answer(hass, step, {"url": FUSION_URL, "token": token})
    expect("the config flow adds the site", added["type"] == "create_entry", added)

    step = hass.request("POST", FLOWS, {"handler": "fusion"})
    step = _answer(hass, step, {"url": f"{FUSION_URL}/", "token": token})
    expect("it does not add the site twice", step.get("reason") == "already_configured", step)
    check_available(hass)
    return added["result"]["entry_id"]


def check_upgrade(hass: HomeAssistant, entry_id: str, home: FusionHome) -> None:
    earlier_ids = entity_ids(hass)
    check_unique_id(hass, entry_id, f"{FUSION_URL}/{SITE}")
    hass.install(INTEGRATION)
    hass.restart()
    check_available(hass)
    ids = entity_ids(hass)
    claim = f"the {len(earlier_ids)} sensors of {EARLIER_RELEASE} keep their ids, among {len(ids)}"
    expect(claim, earlier_ids.items() < ids.items(), (earlier_ids, ids))
    check_unique_id(hass, entry_id, home.export()["id"])


def check_unique_id(hass: HomeAssistant, entry_id: str, unique_id: str) -> None:
    """No API tells it, so it is read from a file, which is written with a delay."""
    path = hass.folder / ".storage" / "core.config_entries"

    def stored() -> list[str]:
        entries = json.loads(path.read_text("utf-8"))["data"]["entries"] if path.exists() else []
        return [entry["unique_id"] for entry in entries if entry["entry_id"] == entry_id]

    claim = f"the entry's unique id is {unique_id}"
    wait_until(claim, lambda: stored() == [unique_id], NOTICE_TIMEOUT_S, lambda: str(stored()))


def reconfigure(hass: HomeAssistant, entry_id: str, typed: dict[str, str], site_id: str) -> None:
    earlier_ids = entity_ids(hass)
    step = hass.request("POST", FLOWS, {"handler": "fusion", "entry_id": entry_id})
    step = _answer(hass, step, typed)
    is_moved = step.get("reason") == "reconfigure_successful"
    expect(f"the entry moves to {typed['url']}", is_moved, step)
    check_unique_id(hass, entry_id, site_id)
    expect("its sensors keep their ids", entity_ids(hass) == earlier_ids, entity_ids(hass))


def dialogs(hass: HomeAssistant) -> list[dict[str, Any]]:
    """The integration's flows that Home Assistant has opened by itself."""
    flows = hass.command("config_entries/flow/progress")
    return [flow for flow in flows if flow["handler"] == "fusion"]


def check_asks_for_new_token(hass: HomeAssistant, token: str) -> None:
    wait_until("it asks for the new token", lambda: dialogs(hass), NOTICE_TIMEOUT_S)
    step = _answer(hass, dialogs(hass)[0], {"token": token})
    expect("it takes the new token", step.get("reason") == "reauth_successful", step)


def check_diagnostics(hass: HomeAssistant, entry_id: str, home: FusionHome, token: str) -> None:
    diagnostics = hass.request("GET", f"diagnostics/config_entry/{entry_id}")
    has_export = diagnostics["data"]["export"]["id"] == home.export()["id"]
    expect("the diagnostics have the export", has_export, diagnostics)
    expect("they have no token", token not in json.dumps(diagnostics))


def check_removal(hass: HomeAssistant, entry_id: str) -> None:
    def leftovers() -> list[Any]:
        files = (hass.folder / ".storage").glob("fusion.*")
        return [*files, *repairs(hass)]

    expect("the entry has a stored file and a repair", len(leftovers()) == 2, leftovers())
    hass.request("DELETE", f"config/config_entries/entry/{entry_id}")
    expect("both go with the entry", not leftovers(), leftovers())


def check_log(hass: HomeAssistant, tokens: list[str]) -> None:
    log = hass.log.read_text("utf-8")
    expect("no token is in Home Assistant's log", not any(token in log for token in tokens))
    # Home Assistant names a custom integration in these ways when it crashes or breaks a rule.
    signs = ("custom_components/fusion", "custom integration 'fusion'", PREFIX)
    complaints = [line for line in log.splitlines() if any(sign in line for sign in signs)]
    expect("the log has no complaint about the integration", not complaints, "\n".join(complaints))


def _answer(hass: HomeAssistant, step: dict[str, Any], typed: dict[str, str]) -> dict[str, Any]:
    return hass.request("POST", f"{FLOWS}/{step['flow_id']}", typed)
