"""The settings of a new home with one roof, for `fusion init`, the container and the add-on."""

import textwrap
from collections.abc import Callable, Mapping
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

from pydantic import create_model

from fusion_pipeline.cli.mistakes import likely_mistakes
from fusion_pipeline.cli.sensors import setting_for
from fusion_pipeline.config import Array, Config, Home, Site, validate
from fusion_pipeline.config.home import toml_key, toml_value
from fusion_pipeline.config.section import Section
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.logs import warn
from fusion_pipeline.util.text import write_atomically

DEFAULT_HISTORY_DAYS = 365
STEP_MINUTES = 15
LINE_WIDTH = 100


def checked(key: str, value: object, name_in_errors: Callable[[str], str]) -> object:
    """The value of one key of a site or an array, by the rules of fusion.toml."""
    field = (Site.model_fields | Array.model_fields)[key]
    only_field: dict[str, Any] = {key: (field.annotation, field)}
    section = create_model("Question", __base__=Section, **only_field)
    return getattr(validate(section, {key: value}, name_in_errors), key)


def place_from_home_assistant(url: str) -> dict[str, object]:
    """Those of a site's `latitude`, `longitude` and `timezone` that Home Assistant knows."""
    from fusion_pipeline.sources.services.home_assistant import HomeAssistant

    with HomeAssistant().connected(url) as server:
        place = server.place()

    values = {}
    for key, value in place.items():
        try:
            values[key] = checked(key, value, str)
        except InputError as error:
            warn(f"Home Assistant's {error}")
    return values


def new_config(
    name: str,
    site_values: Mapping[str, object],
    start: date | str | None,
    name_in_errors: Callable[[str], str],
    service_urls: Mapping[str, object] | None = None,
) -> Config:
    """The settings of a home with this one site. Without a `start`, it learns from a year.

    `name_in_errors` turns the path of a wrong key, such as `sites.roof.arrays[1].kwp`, into
    whatever the owner has given it by.
    """
    today = datetime.now().astimezone().date()
    values = {
        "start": start or today - timedelta(DEFAULT_HISTORY_DAYS),
        "horizon_days": 1 if site_values.get("weather") == "files" else 7,
        "step_minutes": STEP_MINUTES,
        "sites": {name: site_values},
        "services": service_urls or {},
    }
    return validate(Config, values, name_in_errors)


def write_home(path: Path, settings: str) -> None:
    """Writes fusion.toml, makes the inbox, and warns of likely mistakes."""
    write_atomically(path / "fusion.toml", settings)
    home = Home.load(path)
    [(name, site)] = home.config.sites.items()
    home.inbox(name, "production").mkdir(parents=True, exist_ok=True)
    if site.weather == "files":
        home.inbox(name, "weather").mkdir(parents=True, exist_ok=True)
    for mistake in likely_mistakes(home, name):
        warn(mistake)


def settings_text(config: Config) -> str:
    """The fusion.toml of a `new_config`, with comments on what an owner may want to change."""
    [(name, site)] = config.sites.items()
    key = toml_key(name)
    lines = [
        f"start = {config.start}  # the first day to learn from",
        f"horizon_days = {config.horizon_days}  # 1 for tomorrow alone",
        f"step_minutes = {config.step_minutes}  # of the exports for controllers: 15, 30 or 60",
        f"\n[sites.{key}]",
        *_site_lines(site),
    ]
    for array in site.arrays:
        lines += [
            f"\n[[sites.{key}.arrays]]",
            f"kwp = {array.kwp}",
            _angle_line("tilt", array.tilt, "degrees from the horizontal"),
            _angle_line("azimuth", array.azimuth, "compass bearing: 90 east, 180 south, 270 west"),
        ]
    if urls := config.services.model_dump(mode="json", exclude_none=True):
        lines.append("\n[services]")
        lines += [f"{service} = {toml_value(url)}" for service, url in urls.items()]
    return "\n".join(lines) + "\n"


def _angle_line(key: str, angle_deg: float | None, meaning: str) -> str:
    if angle_deg is None:
        return f"# {key} is learned from the readings, unless you state it ({meaning})"
    return f"{key} = {angle_deg:g}  # {meaning}"


def _horizon_line(site: Site) -> str:
    meaning = "pairs of compass bearing and elevation, or a file's name"
    if not site.horizon:
        return f"# horizon = [[90, 0], [130, 30], [230, 30], [270, 0]]  # {meaning}"
    pairs = ", ".join(f"[{azimuth:g},{elevation:g}]" for azimuth, elevation in site.horizon)
    lines = textwrap.fill(pairs, LINE_WIDTH, initial_indent="  ", subsequent_indent="  ")
    return f"horizon = [  # {meaning}\n{lines}\n]"


def _site_lines(site: Site) -> list[str]:
    lines = [
        f"latitude = {site.latitude}",
        f"longitude = {site.longitude}",
        f'timezone = "{site.timezone}"',
        f'weather = "{site.weather}"',
        f"inverter_kw = {site.inverter_kw}" if site.inverter_kw else "# inverter_kw = 4.6",
    ]
    if site.curtailed is None:
        lines.append("# curtailed = true  # if export is limited")
    else:
        lines.append(f"curtailed = {str(site.curtailed).lower()}  # whether export is limited")
    lines.append(_horizon_line(site))
    lines.append("# exclude = [2025-05-01, { first = 2025-06-10, last = 2025-06-20 }]")
    if site.home_assistant_url:
        url = toml_value(site.home_assistant_url)
        lines.append(f"home_assistant_url = {url}  # the token is in HOME_ASSISTANT_TOKEN")
    if site.home_assistant_statistics:
        lines.append(setting_for(site.home_assistant_statistics))
    elif site.home_assistant_url:
        lines.append(f"# {setting_for(['sensor.pv_energy'])}  # else the Energy dashboard's")
    return lines
