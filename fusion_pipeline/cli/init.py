"""`fusion init`"""

import shlex
import sys
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fusion_pipeline.cli.options import DEFAULT_HOME, HomeOption, parse_date
from fusion_pipeline.cli.sensors import setting_for, solar_statistics
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import flag_for, write_atomically

if TYPE_CHECKING:
    from fusion_pipeline.config import Config, Site

DEFAULT_HISTORY_DAYS = 365
STEP_MINUTES = 15
QUESTIONS = {
    "latitude": "Latitude (right-click the roof on a map; north is positive)",
    "longitude": "Longitude (east is positive)",
    "timezone": "Time zone",
    "kwp": "Size of the array in kWp",
    "tilt": "Tilt in degrees from the horizontal",
    "azimuth": "Direction that it faces (S, SW, or a compass bearing)",
}
REPEAT = "Repeat it for each roof face."


def init(
    home_path: HomeOption = DEFAULT_HOME,
    latitude: Annotated[str | None, typer.Option(help="Degrees; north is positive.")] = None,
    longitude: Annotated[str | None, typer.Option(help="Degrees; east is positive.")] = None,
    timezone: Annotated[str | None, typer.Option(help="Such as Europe/Brussels.")] = None,
    kwp: Annotated[list[str] | None, typer.Option(help=f"Rated power. {REPEAT}")] = None,
    tilt: Annotated[list[str] | None, typer.Option(help=f"From the horizontal. {REPEAT}")] = None,
    azimuth: Annotated[list[str] | None, typer.Option(help=f"S, SW or 225. {REPEAT}")] = None,
    inverter_kw: Annotated[float | None, typer.Option(help="The AC limit.")] = None,
    site: Annotated[str, typer.Option(help="The site's name.")] = "roof",
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first day. [default: a year ago]")
    ] = None,
    weather: Annotated[str, typer.Option(help="open-meteo or files.")] = "open-meteo",
    home_assistant: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="Take place, time zone and production from it. Needs HOME_ASSISTANT_TOKEN.",
        ),
    ] = None,
) -> None:
    """Write a home for your own roof. What the flags leave out is asked for."""
    from fusion_pipeline.cli.mistakes import likely_mistakes
    from fusion_pipeline.config import Config, Home, validate

    if (home_path / "fusion.toml").exists():
        raise InputError(f"{home_path}: is a home already. Edit it, or name another with --home.")
    place = {"latitude": latitude, "longitude": longitude, "timezone": timezone}
    faces = {"kwp": kwp or [], "tilt": tilt or [], "azimuth": azimuth or []}
    face_counts = {len(given) for given in faces.values() if given}
    if len(face_counts) > 1:
        raise InputError("give --kwp, --tilt and --azimuth once for each roof face")

    site_values: dict[str, object] = {}
    if home_assistant is not None:
        site_values = _from_home_assistant(home_assistant)
    for key, given in place.items():
        if given or key not in site_values:
            site_values[key] = _answer(key, given)
    site_values |= {"weather": weather, "inverter_kw": inverter_kw, "arrays": _arrays(faces)}
    today = datetime.now().astimezone().date()
    first_day = parse_date(start, "--start") if start else today - timedelta(DEFAULT_HISTORY_DAYS)
    has_weather_files = weather == "files"
    values = {
        "start": first_day,
        "horizon_days": 1 if has_weather_files else 7,
        "step_minutes": STEP_MINUTES,
        "sites": {site: site_values},
    }
    config = validate(Config, values, _flag_for_path)
    if home_assistant is not None:
        site_values["home_assistant_statistics"] = solar_statistics(config.sites[site])
        config = validate(Config, values, _flag_for_path)

    write_atomically(home_path / "fusion.toml", _settings_text(config, site))
    home = Home.load(home_path)
    home.inbox(site, "production").mkdir(parents=True, exist_ok=True)
    if has_weather_files:
        home.inbox(site, "weather").mkdir(parents=True, exist_ok=True)
    for mistake in likely_mistakes(home, site):
        print(f"Warning: {mistake}", file=sys.stderr)
    _print_next_steps(home_path, site, config.sites[site])


def _from_home_assistant(given_url: str) -> dict[str, object]:
    """The site's keys that Home Assistant knows, and its own address."""
    from fusion_pipeline.sources.services.home_assistant import HomeAssistant

    url = str(_checked("home_assistant_url", given_url.strip(), lambda key: "--home-assistant"))
    with HomeAssistant().connected(url) as server:
        place = server.place()

    values: dict[str, object] = {"home_assistant_url": url}
    for key, value in place.items():
        try:
            values[key] = _checked(key, value, str)
        except InputError as error:
            print(f"Warning: Home Assistant's {error}", file=sys.stderr)
    return values


def _print_next_steps(home_path: Path, name: str, site: "Site") -> None:
    print(f"Wrote {home_path / 'fusion.toml'}", end="")
    if site.home_assistant_url:
        print(f", for {site.latitude}, {site.longitude} in {site.timezone}.")
        print("Production comes from Home Assistant. Keep HOME_ASSISTANT_TOKEN set, and start")
    else:
        print(". Put your inverter's exports in")
        print(f"  {home_path / 'inbox' / name / 'production'}\nand then start")
    print(f"  fusion serve --home {shlex.quote(str(home_path))}")
    print("Leave it running: it keeps the forecast current, and serves the report.")


def _flag_for_path(key_path: str) -> str:
    """The flag to blame for a wrong setting, such as `--kwp` for `sites.roof.arrays[1].kwp`."""
    key = key_path.rpartition(".")[2]
    if key in (*QUESTIONS, "weather", "inverter_kw"):
        return flag_for(key)
    return "--site" if "." in key_path else "--start"


def _arrays(faces: dict[str, list[str]]) -> list[dict[str, object]]:
    """Each roof face's settings. `faces` has each flag's values, and none for a flag left out."""
    face_count = max(len(given) for given in faces.values())
    if face_count == 0:
        return _ask_for_arrays(list(faces))
    return [
        {key: _answer(key, given[face] if given else None) for key, given in faces.items()}
        for face in range(face_count)
    ]


def _ask_for_arrays(keys: list[str]) -> list[dict[str, object]]:
    arrays = [{key: _ask(key) for key in keys}]
    while sys.stdin.isatty() and typer.confirm("Another roof face?"):
        arrays.append({key: _ask(key) for key in keys})
    return arrays


def _answer(key: str, given: str | None) -> object:
    """A flag's value, or else one that is asked for."""
    return _parse(key, given, flag_for) if given else _ask(key)


def _ask(key: str) -> object:
    """Asks for a setting until the answer is valid."""
    from tzlocal import get_localzone_name

    default = get_localzone_name() if key == "timezone" else None
    while True:
        try:
            return _parse(key, typer.prompt(QUESTIONS[key], default, err=True), str)
        except typer.Abort:
            raise InputError(f"--{key} is missing, and was not answered") from None
        except InputError as error:
            print(error, file=sys.stderr)


def _parse(key: str, text: str, name_in_errors: Callable[[str], str]) -> object:
    """The value of a key that was typed."""
    # People type degree signs and decimal commas.
    plain_text = text.strip(" °").replace(",", ".")
    return _checked(key, plain_text, name_in_errors)


def _checked(key: str, value: object, name_in_errors: Callable[[str], str]) -> object:
    """The value of one key of a site or an array, by the rules of fusion.toml."""
    from pydantic import create_model

    from fusion_pipeline.config import Array, Site, validate
    from fusion_pipeline.config.section import Section

    field = (Site.model_fields | Array.model_fields)[key]
    only_field: dict[str, Any] = {key: (field.annotation, field)}
    section = create_model("Question", __base__=Section, **only_field)
    return getattr(validate(section, {key: value}, name_in_errors), key)


def _settings_text(config: "Config", name: str) -> str:
    from fusion_pipeline.config.home import toml_key, toml_value

    site = config.sites[name]
    key = toml_key(name)
    lines = [
        f"start = {config.start}  # the first day to learn from",
        f"horizon_days = {config.horizon_days}  # 1 for tomorrow alone",
        f"step_minutes = {config.step_minutes}  # of the exports for controllers: 15, 30 or 60",
        f"\n[sites.{key}]",
        f"latitude = {site.latitude}",
        f"longitude = {site.longitude}",
        f'timezone = "{site.timezone}"',
        f'weather = "{site.weather}"',
        f"inverter_kw = {site.inverter_kw}" if site.inverter_kw else "# inverter_kw = 4.6",
        "# exclude = [2025-05-01, { first = 2025-06-10, last = 2025-06-20 }]",
    ]
    if site.home_assistant_url:
        url = toml_value(site.home_assistant_url)
        lines.append(f"home_assistant_url = {url}  # the token is in HOME_ASSISTANT_TOKEN")
    if site.home_assistant_statistics:
        lines.append(setting_for(site.home_assistant_statistics))
    elif site.home_assistant_url:
        lines.append(f"# {setting_for(['sensor.pv_energy'])}  # else the Energy dashboard's")
    for array in site.arrays:
        lines += [
            f"\n[[sites.{key}.arrays]]",
            f"kwp = {array.kwp}",
            f"tilt = {array.tilt:g}",
            f"azimuth = {array.azimuth:g}  # compass bearing: 90 east, 180 south, 270 west",
        ]
    return "\n".join(lines) + "\n"
