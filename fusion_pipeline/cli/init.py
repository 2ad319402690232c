"""`fusion init`"""

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from fusion_pipeline.cli.options import DEFAULT_HOME, HomeOption, parse_date
from fusion_pipeline.cli.sensors import setting_for, solar_statistics
from fusion_pipeline.util.errors import InputError
from fusion_pipeline.util.text import flag_for

if TYPE_CHECKING:
    from fusion_pipeline.config import Site

QUESTIONS = {
    "latitude": "Latitude (right-click the roof on a map; north is positive)",
    "longitude": "Longitude (east is positive)",
    "timezone": "Time zone",
    "kwp": "Size of the array in kWp",
}
OPTIONAL_QUESTIONS = {
    "tilt": "Tilt in degrees from the horizontal (Enter if you do not know)",
    "azimuth": "Direction that it faces: S, SW or a compass bearing (Enter if you do not know)",
    "inverter_kw": "The inverter's limit in kW (Enter if you do not know)",
}
CURTAILED_QUESTION = "Is export limited, so that the inverter is sometimes throttled? [y/N]"
REPEAT = "Repeat it for each roof face."
LEARNED = f"Learned if left out, or auto. {REPEAT}"


def init(
    home_path: HomeOption = DEFAULT_HOME,
    latitude: Annotated[str | None, typer.Option(help="Degrees; north is positive.")] = None,
    longitude: Annotated[str | None, typer.Option(help="Degrees; east is positive.")] = None,
    timezone: Annotated[str | None, typer.Option(help="Such as Europe/Brussels.")] = None,
    kwp: Annotated[list[str] | None, typer.Option(help=f"Rated power. {REPEAT}")] = None,
    tilt: Annotated[list[str] | None, typer.Option(help=f"From the horizontal. {LEARNED}")] = None,
    azimuth: Annotated[list[str] | None, typer.Option(help=f"S, SW or 225. {LEARNED}")] = None,
    horizon: Annotated[
        str | None, typer.Option(help="A horizon file, or pairs such as [[90,0],[130,30],[230,0]].")
    ] = None,
    inverter_kw: Annotated[float | None, typer.Option(help="The AC limit.")] = None,
    curtailed: Annotated[
        bool | None, typer.Option("--curtailed", help="Export is limited.", show_default=False)
    ] = None,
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
    """Write a home for your own roof. What it needs beyond the flags is asked for."""
    from fusion_pipeline.cli.new_home import (
        checked,
        new_config,
        place_from_home_assistant,
        settings_text,
        write_home,
    )

    if (home_path / "fusion.toml").exists():
        raise InputError(f"{home_path}: is a home already. Edit it, or name another with --home.")
    place = {"latitude": latitude, "longitude": longitude, "timezone": timezone}
    faces = {"kwp": kwp or [], "tilt": tilt or [], "azimuth": azimuth or []}
    face_counts = {len(given) for given in faces.values() if given}
    if len(face_counts) > 1:
        raise InputError(
            "give --kwp, --tilt and --azimuth once for each roof face, with auto for an angle "
            "that you do not know"
        )

    site_values: dict[str, object] = {}
    if home_assistant is not None:
        url = checked("home_assistant_url", home_assistant.strip(), lambda key: "--home-assistant")
        site_values = {"home_assistant_url": url} | place_from_home_assistant(str(url))
    for key, given in place.items():
        if given or key not in site_values:
            site_values[key] = _answer(key, given)
    site_values["arrays"] = _arrays(faces)
    # A script that describes the roof by flags is never kept waiting for what is optional.
    if not kwp:
        if inverter_kw is None:
            inverter_kw = cast(float | None, _ask_optional("inverter_kw"))
        curtailed = _ask_whether_curtailed() if curtailed is None else curtailed
    site_values |= {"weather": weather, "inverter_kw": inverter_kw, "curtailed": curtailed}
    site_values["horizon"] = horizon or ()

    first_day = parse_date(start, "--start") if start else None
    config = new_config(site, site_values, first_day, _flag_for_path)
    if home_assistant is not None:
        site_values["home_assistant_statistics"] = solar_statistics(
            config.sites[site],
            advice=lambda ids: f"give the site in fusion.toml\n  {setting_for(ids)}",
        )
        config = new_config(site, site_values, first_day, _flag_for_path)
    write_home(home_path, settings_text(config))
    _print_run_nowcast(home_path, site, config.sites[site])


def _print_run_nowcast(home_path: Path, name: str, site: "Site") -> None:
    print(f"Wrote {home_path / 'fusion.toml'}", end="")
    if site.home_assistant_url:
        print(f", for {site.latitude}, {site.longitude} in {site.timezone}.")
        print("Production comes from Home Assistant. Keep HOME_ASSISTANT_TOKEN set, and start")
    else:
        print(". Put your inverter's exports in")
        print(f"  {home_path / 'inbox' / name / 'production'}\nand then start")
    print(f"  fusion serve --home {shlex.quote(str(home_path))}")
    print("Leave it running: it keeps the forecast current, and serves the report.")
    if any(None in (array.tilt, array.azimuth) for array in site.arrays):
        print("The angles that you left out are learned from the readings.")


def _flag_for_path(key_path: str) -> str:
    """The flag to blame for a wrong setting, such as `--kwp` for `sites.roof.arrays[1].kwp`."""
    key = key_path.rpartition(".")[2]
    if key in (*QUESTIONS, *OPTIONAL_QUESTIONS, "weather", "horizon"):
        return flag_for(key)
    return "--site" if "." in key_path else "--start"


def _arrays(faces: dict[str, list[str]]) -> list[dict[str, object]]:
    """Each roof face's settings. With `--kwp`, the angles that are left out are not asked for.

    `faces` has each flag's values, and none for a flag left out.
    """
    face_count = max(len(given) for given in faces.values())
    if face_count == 0:
        return _ask_for_arrays(list(faces))
    if faces["kwp"]:
        faces = {key: given for key, given in faces.items() if given}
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
    if given == "" and key in OPTIONAL_QUESTIONS:
        return None
    return _parse(key, given, flag_for) if given else _ask(key)


def _ask(key: str) -> object:
    """Asks for a setting until the answer is valid."""
    from tzlocal import get_localzone_name

    if key in OPTIONAL_QUESTIONS:
        return _ask_optional(key)
    default = get_localzone_name() if key == "timezone" else None
    while True:
        try:
            return _parse(key, typer.prompt(QUESTIONS[key], default, err=True), str)
        except typer.Abort:
            raise InputError(f"--{key} is missing, and was not answered") from None
        except InputError as error:
            print(error, file=sys.stderr)


def _ask_optional(key: str) -> object:
    """None if the owner does not know."""
    while answer := _optional_answer(OPTIONAL_QUESTIONS[key]):
        try:
            return _parse(key, answer, str)
        except InputError as error:
            print(error, file=sys.stderr)
    return None


def _ask_whether_curtailed() -> bool | None:
    """Not every owner knows, so a no leaves the check for curtailment on."""
    while (answer := _optional_answer(CURTAILED_QUESTION).lower()) not in ("", "n", "no"):
        if answer in ("y", "yes"):
            return True
        print("Answer y or n.", file=sys.stderr)
    return None


def _optional_answer(question: str) -> str:
    """It is empty also if piped answers have run out."""
    try:
        return str(typer.prompt(question, "", show_default=False, err=True)).strip()
    except typer.Abort:
        if sys.stdin.isatty():
            raise
        return ""


def _parse(key: str, text: str, name_in_errors: Callable[[str], str]) -> object:
    """The value of a key that was typed."""
    from fusion_pipeline.cli.new_home import checked

    # People type degree signs and decimal commas.
    plain_text = text.strip(" °").replace(",", ".")
    return checked(key, plain_text, name_in_errors)
