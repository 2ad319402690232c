"""The container's entry point: sets up a home from environment variables, and serves it.

Its owner may have no shell, so fusion.toml is written anew at each start. Once somebody has edited
that file, it is theirs. The add-on sets up its home in the same way.
"""

import hashlib
import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NoReturn

from fusion_pipeline.cli import exit_on_error
from fusion_pipeline.cli.new_home import (
    checked,
    new_config,
    place_from_home_assistant,
    settings_text,
    write_home,
)
from fusion_pipeline.cli.options import DEFAULT_HOME
from fusion_pipeline.cli.sensors import solar_statistics
from fusion_pipeline.config import Config, Home
from fusion_pipeline.config.home import MAX_SETTINGS_BYTES
from fusion_pipeline.config.services import service_named
from fusion_pipeline.serve.access import TOKEN_VARIABLE
from fusion_pipeline.util.errors import FusionError, InputError
from fusion_pipeline.util.logs import warn
from fusion_pipeline.util.text import read_bytes

SITE = "roof"
PORT = 8321
# A container's port is reached over its own network, and never over its loopback.
HOST = "0.0.0.0"
HOME_ASSISTANT_TOKEN = service_named("home_assistant").key_variable

# The variable FUSION_<KEY> gives each of these keys of fusion.toml.
PLACE_KEYS = ("latitude", "longitude", "timezone")
ARRAY_KEYS = ("kwp", "tilt", "azimuth")
SITE_KEYS = (
    "inverter_kw",
    "curtailed",
    "horizon",
    "home_assistant_url",
    "home_assistant_statistics",
)
SERVICE_KEYS = ("open_meteo_url", "open_meteo_history_url")
KEYS = (*PLACE_KEYS, *ARRAY_KEYS, *SITE_KEYS, *SERVICE_KEYS, "start")
MEANINGS = {
    TOKEN_VARIABLE: "a long secret of your choice, which is the report's password",
    HOME_ASSISTANT_TOKEN: "a long-lived access token, from your profile in Home Assistant",
    "FUSION_LATITUDE": "degrees, north is positive; FUSION_HOME_ASSISTANT_URL can give it too",
    "FUSION_LONGITUDE": "degrees, east is positive; likewise",
    "FUSION_TIMEZONE": "such as Europe/Brussels; likewise",
    "FUSION_KWP": "the panels' rated power, such as 5.2, or '3 2.2' for two roof faces",
}
HEADING = "# Written anew at each start, until you edit it. Checksum: "
CHECKSUM_DIGITS = 12
FOUND_NOTE = "\n# Fusion found the home_assistant_statistics by itself.\n"


def main() -> None:
    home_path = Path(os.environ.get("FUSION_HOME", DEFAULT_HOME))
    given = given_by_variables()
    if is_edited(home_path):
        _require([TOKEN_VARIABLE])
        if given:
            warn(f"{home_path / 'fusion.toml'} is your own, so no variable changes the settings")
    else:
        _require(_needed_variables(given))
        set_up(home_path, given, _variable_for)
    serve(home_path)


def given_by_variables() -> dict[str, str]:
    """By key, each variable's value. Compose hands on a variable without a value as empty."""
    values = {key: os.environ.get(_variable_for(key), "").strip() for key in KEYS}
    return {key: value for key, value in values.items() if value}


def _variable_for(key: str) -> str:
    return f"FUSION_{key.upper()}"


def _needed_variables(given: Mapping[str, str]) -> list[str]:
    needed = [TOKEN_VARIABLE, _variable_for("kwp")]
    if "home_assistant_url" in given:
        return [*needed, HOME_ASSISTANT_TOKEN]
    return [*needed, *map(_variable_for, PLACE_KEYS)]


def _require(variables: list[str]) -> None:
    missing = [name for name in variables if not os.environ.get(name, "").strip()]
    if missing:
        lines = [f"  {name}: {MEANINGS[name]}" for name in missing]
        advice = "Set these environment variables, as in a file .env beside compose.yaml:"
        raise InputError("\n".join([advice, *lines]))


def is_edited(home_path: Path) -> bool:
    """Whether the home has settings other than those that `set_up` wrote."""
    file = home_path / "fusion.toml"
    if not os.path.lexists(file):
        return False
    first_line, _, settings = read_bytes(file, MAX_SETTINGS_BYTES).partition(b"\n")
    return first_line != _heading(settings).encode()


def _heading(settings: bytes) -> str:
    return HEADING + hashlib.sha256(settings).hexdigest()[:CHECKSUM_DIGITS]


def set_up(home_path: Path, given: Mapping[str, str], name_of: Callable[[str], str]) -> None:
    """Writes the home's settings. The first day stays that of the first start.

    Args:
        home_path: It is empty, or has settings that are not edited.
        given: Some KEYS as they were typed: at least `kwp`, and the place or Home Assistant.
        name_of: What the owner knows a key as, for errors and advice.
    """
    _require_writable(home_path)
    file = home_path / "fusion.toml"
    earlier_text = file.read_text("utf-8") if file.exists() else ""
    earlier = Home.load(home_path).config if earlier_text else None
    site = _site_values(given, name_of, earlier)

    def validated() -> Config:
        return new_config(
            SITE,
            site,
            start=given.get("start") or (earlier.start if earlier else None),
            name_in_errors=lambda path: name_of(path.rpartition(".")[2] or "start"),
            service_urls={key: given[key] for key in SERVICE_KEYS if key in given},
        )

    note = ""
    if "home_assistant_url" in site and "home_assistant_statistics" not in site:
        # Another sensor may lack the history, so one that was found stays.
        if earlier and earlier_text.endswith(FOUND_NOTE):
            found = earlier.sites[SITE].home_assistant_statistics
        else:
            setting = name_of("home_assistant_statistics")
            found = solar_statistics(
                validated().sites[SITE], advice=lambda ids: f"set {setting} to {' '.join(ids)}"
            )
        site["home_assistant_statistics"] = found
        note = FOUND_NOTE if found else ""

    config = validated()
    settings = settings_text(config) + note
    text = f"{_heading(settings.encode())}\n{settings}"
    if text != earlier_text:
        write_home(home_path, text)
        roof = config.sites[SITE]
        print(f"Set up {roof.kwp:g} kWp at {roof.position} in {roof.timezone}", file=sys.stderr)


def _site_values(
    given: Mapping[str, str], name_of: Callable[[str], str], earlier: Config | None
) -> dict[str, object]:
    """The keys of the site in fusion.toml. Home Assistant fills in the place."""
    site: dict[str, object] = {key: given[key] for key in PLACE_KEYS + SITE_KEYS if key in given}
    site["arrays"] = _arrays(given, name_of)
    if statistics := given.get("home_assistant_statistics"):
        if "home_assistant_url" not in given:
            needed = name_of("home_assistant_url")
            raise InputError(f"{name_of('home_assistant_statistics')}: needs {needed}")
        site["home_assistant_statistics"] = statistics.replace(",", " ").split()
    if all(key in site for key in PLACE_KEYS):
        return site

    url = checked("home_assistant_url", given["home_assistant_url"], name_of)
    site = _place(str(url), earlier) | site
    if unknown := [key for key in PLACE_KEYS if key not in site]:
        raise InputError(f"Home Assistant has no {unknown[0]}. Set its home's location first.")
    return site


def _arrays(given: Mapping[str, str], name_of: Callable[[str], str]) -> list[dict[str, str]]:
    """Each of the ARRAY_KEYS that is given has a value for each roof face, with spaces between."""
    keys = [key for key in ARRAY_KEYS if key in given]
    face_count = len(given["kwp"].split())
    for key in keys:
        # "30,45" could be one roof face or two.
        if "," in given[key]:
            advice = "write decimals with a point, and put spaces between roof faces"
            raise InputError(f"{name_of(key)}: has a comma; {advice}")
        if len(given[key].split()) != face_count:
            advice = "write auto for one that you do not know"
            raise InputError(
                f"{name_of(key)}: needs one value for each in {name_of('kwp')}; {advice}"
            )
    return [{key: given[key].split()[face] for key in keys} for face in range(face_count)]


def _require_writable(home_path: Path) -> None:
    if home_path.exists() and not os.access(home_path, os.W_OK):
        owner = f"{os.getuid()}:{os.getgid()}"
        raise InputError(f"{home_path}: cannot be written. Give the folder to the user {owner}.")


def _place(url: str, earlier: Config | None) -> dict[str, object]:
    """After a power cut, Fusion may be up before Home Assistant is."""
    if earlier is None:
        return place_from_home_assistant(url)
    place = earlier.sites[SITE].model_dump(include=set(PLACE_KEYS))
    try:
        return place | place_from_home_assistant(url)
    except FusionError as error:
        warn(f"{error}. The place stays as it was.")
        return place


def serve(home_path: Path, *flags: str) -> NoReturn:
    """Becomes `fusion serve`, which so gets the signals, and keeps none of the set-up in memory."""
    command = ["-m", "fusion_pipeline.cli", "serve", f"--home={home_path}"]
    sys.stdout.flush()
    os.execv(sys.executable, [sys.executable, *command, f"--host={HOST}", f"--port={PORT}", *flags])


if __name__ == "__main__":
    with exit_on_error():
        main()
