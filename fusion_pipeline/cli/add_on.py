"""The add-on's entry point: sets up a home from its options and Home Assistant, and serves it.

The flags' defaults are what Home Assistant's Supervisor provides. Tests put loopback in its place.
"""

import json
import os
import pwd
import secrets
from pathlib import Path

import httpx
import typer

from fusion_pipeline.cli import container, exit_on_error
from fusion_pipeline.config import Home
from fusion_pipeline.serve.access import TOKEN_VARIABLE
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.logs import warn
from fusion_pipeline.util.text import decode, read_bytes, write_atomically

# The Supervisor's own address on the add-ons' network. All ingress comes from there.
INGRESS_PROXY = "172.30.32.2"
# The domain of the integration, which config.yaml lists under `discovery`.
DISCOVERY_SERVICE = "fusion"
SUPERVISOR_TIMEOUT_S = 30


def main(
    data: Path = Path("/data"),
    supervisor: str = "http://supervisor",
    ingress_proxy: str = INGRESS_PROXY,
    user: str | None = None,
) -> None:
    """Starts Fusion as an add-on. With --user, it starts as root and goes on as that user."""
    supervisor_token = os.environ.pop("SUPERVISOR_TOKEN", "")
    if not supervisor_token:
        raise InputError("SUPERVISOR_TOKEN is not set, so this does not run as an add-on")
    options = _read_options(data / "options.json")
    token = options.pop("token", "") or _own_token(data / "token")
    home_path = data / "home"
    home_path.mkdir(exist_ok=True)
    if user:
        _drop_privileges(user, home_path)

    os.environ[TOKEN_VARIABLE] = token
    os.environ[container.HOME_ASSISTANT_TOKEN] = supervisor_token
    if container.is_edited(home_path):
        warn(f"{home_path / 'fusion.toml'} was edited, so no option changes the settings")
    elif "kwp" not in options:
        raise InputError("Fill in kwp under Configuration, and start it again.")
    else:
        # The variables have no field in Home Assistant, but can name another weather server.
        given = container.given_by_variables() | options
        given["home_assistant_url"] = f"{supervisor}/core"
        container.set_up(home_path, given, lambda key: f"the option {key}")

    site = next(iter(Home.load(home_path).config.sites))
    _announce(supervisor, supervisor_token, {"token": token, "site": site})
    container.serve(home_path, f"--ingress-proxy={ingress_proxy}")


def _read_options(file: Path) -> dict[str, str]:
    """Those that are filled in, as text. They are named as the container's KEYS are."""
    try:
        options = json.loads(decode(read_bytes(file), str(file)))
    except json.JSONDecodeError as error:
        raise InputError(f"{file}: not valid JSON: {error}") from None
    if not isinstance(options, dict):
        raise InputError(f"{file}: is not a table of options")
    texts = {key: str(value).strip() for key, value in options.items() if value is not None}
    return {key: text for key, text in texts.items() if text}


def _own_token(file: Path) -> str:
    """It keeps other add-ons out. The integration learns it by discovery, and the owner never."""
    token = decode(read_bytes(file), str(file)).strip() if file.exists() else ""
    if not token:
        token = secrets.token_hex()
        write_atomically(file, token)
        file.chmod(0o600)
    return token


def _drop_privileges(user: str, home_path: Path) -> None:
    """Goes on as the user. A restored backup may have left the home's files to root."""
    account = pwd.getpwnam(user)
    for path in [home_path, *home_path.rglob("*")]:
        os.lchown(path, account.pw_uid, account.pw_gid)
    os.setgroups([])
    os.setgid(account.pw_gid)
    os.setuid(account.pw_uid)
    os.environ["HOME"] = account.pw_dir


def _announce(supervisor: str, supervisor_token: str, config: dict[str, str]) -> None:
    """Has Home Assistant offer the integration. A failure must not cost the forecast."""
    headers = {"Authorization": f"Bearer {supervisor_token}"}
    try:
        with httpx.Client(
            base_url=supervisor, headers=headers, timeout=SUPERVISOR_TIMEOUT_S, trust_env=False
        ) as client:
            about = client.get("/addons/self/info").raise_for_status().json()
            url = f"http://{about['data']['hostname']}:{container.PORT}"
            message = {"service": DISCOVERY_SERVICE, "config": {"url": url, **config}}
            client.post("/discovery", json=message).raise_for_status()
    except (httpx.HTTPError, KeyError, TypeError, ValueError) as error:
        cause = str(error).partition("\n")[0]
        warn(f"the integration was not told of the add-on; restart it to try again: {cause}")


if __name__ == "__main__":
    with exit_on_error():
        typer.run(main)
