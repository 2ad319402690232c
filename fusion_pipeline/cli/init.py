"""`fusion init`"""

import json
import shlex
import sys
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fusion_pipeline.cli.options import DEFAULT_HOME, HomeOption, parse_date
from fusion_pipeline.errors import InputError
from fusion_pipeline.text import write_atomically

if TYPE_CHECKING:
    from fusion_pipeline.config import Config

HISTORY_DAYS = 365
# No country's clock is further from its sun.
MAX_CLOCK_OFFSET_H = 3.6
QUESTIONS = {
    "latitude": "Latitude (right-click the roof on a map; north is positive)",
    "longitude": "Longitude (east is positive)",
    "timezone": "Time zone",
    "kwp": "Size of the array in kWp",
    "tilt": "Tilt in degrees from the horizontal",
    "azimuth": "Direction that it faces (S, SW, or a compass bearing)",
}
EACH = "Repeat it for each roof face."


def init(
    home_path: HomeOption = DEFAULT_HOME,
    latitude: Annotated[str | None, typer.Option(help="Degrees; north is positive.")] = None,
    longitude: Annotated[str | None, typer.Option(help="Degrees; east is positive.")] = None,
    timezone: Annotated[str | None, typer.Option(help="Such as Europe/Brussels.")] = None,
    kwp: Annotated[list[str] | None, typer.Option(help=f"Rated power. {EACH}")] = None,
    tilt: Annotated[list[str] | None, typer.Option(help=f"From the horizontal. {EACH}")] = None,
    azimuth: Annotated[list[str] | None, typer.Option(help=f"S, SW or 225. {EACH}")] = None,
    inverter_kw: Annotated[float | None, typer.Option(help="The AC limit.")] = None,
    site: Annotated[str, typer.Option(help="The site's name.")] = "roof",
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first day. [default: a year ago]")
    ] = None,
    weather: Annotated[str, typer.Option(help="open-meteo or files.")] = "open-meteo",
) -> None:
    """Write a home for your own roof. What the flags leave out is asked for."""
    from fusion_pipeline.config import Config, Home, validate

    if (home_path / "fusion.toml").exists():
        raise InputError(f"{home_path}: is a home already. Edit it, or name another with --home.")
    place = {"latitude": latitude, "longitude": longitude, "timezone": timezone}
    faces = {"kwp": kwp or [], "tilt": tilt or [], "azimuth": azimuth or []}
    if len({len(values) for values in faces.values() if values}) > 1:
        raise InputError("give --kwp, --tilt and --azimuth once for each roof face")

    values: dict[str, Any] = {key: _answer(key, given) for key, given in place.items()}
    arrays = [
        {key: _answer(key, given[face] if given else None) for key, given in faces.items()}
        for face in range(max(1, *map(len, faces.values())))
    ]
    while not any(faces.values()) and sys.stdin.isatty() and typer.confirm("Another roof face?"):
        arrays.append({key: _answer(key, None) for key in faces})
    values |= {"weather": weather, "inverter_kw": inverter_kw, "arrays": arrays}
    today = datetime.now().astimezone().date()
    first_day = parse_date(start, "--start") if start else today - timedelta(HISTORY_DAYS)
    horizon_days = 1 if weather == "files" else 7
    config = validate(
        Config, {"start": first_day, "horizon_days": horizon_days, "sites": {site: values}}, _flag
    )

    write_atomically(home_path / "fusion.toml", _settings_text(config, site))
    home = Home.load(home_path)
    for folder in ("production", "weather") if weather == "files" else ("production",):
        home.inbox(site, folder).mkdir(parents=True, exist_ok=True)
    _warn_of_slips(config, site)
    print(f"Wrote {home_path / 'fusion.toml'}. Put your inverter's exports in")
    print(f"  {home_path / 'inbox' / site / 'production'}\nand then run")
    print(f"  fusion run --home {shlex.quote(str(home_path))}")


def _flag(key_path: str) -> str:
    key = key_path.rpartition(".")[2]
    is_known = key in (*QUESTIONS, "weather", "inverter_kw")
    return f"--{key.replace('_', '-')}" if is_known else "--site" if "." in key_path else "--start"


def _answer(key: str, given: str | None) -> object:
    """A flag's value, or else one that is asked for until it is valid."""
    from pydantic import create_model
    from tzlocal import get_localzone_name

    from fusion_pipeline.config import Array, Site, validate
    from fusion_pipeline.config.section import Section

    field = (Site.model_fields | Array.model_fields)[key]
    fields: dict[str, Any] = {key: (field.annotation, field)}
    question = create_model("Question", __base__=Section, **fields)
    while True:
        default = get_localzone_name() if key == "timezone" else None
        try:
            text = given or typer.prompt(QUESTIONS[key], default, err=True)
        except typer.Abort:
            raise InputError(f"--{key} is missing, and was not answered") from None
        try:
            answer = {key: text.strip(" °").replace(",", ".")}
            return getattr(validate(question, answer, _flag if given else str), key)
        except InputError as error:
            if given:
                raise
            print(error, file=sys.stderr)


def _settings_text(config: "Config", name: str) -> str:
    site = config.sites[name]
    key = name if name.isascii() and name.isidentifier() else json.dumps(name, ensure_ascii=False)
    lines = [
        f"start = {config.start}  # the first day to learn from",
        f"horizon_days = {config.horizon_days}  # 1 for tomorrow alone",
        f"\n[sites.{key}]",
        f"latitude = {site.latitude}",
        f"longitude = {site.longitude}",
        f'timezone = "{site.timezone}"',
        f'weather = "{site.weather}"',
        f"inverter_kw = {site.inverter_kw}" if site.inverter_kw else "# inverter_kw = 4.6",
        "# exclude = [2025-05-01, { first = 2025-06-10, last = 2025-06-20 }]",
    ]
    for array in site.arrays:
        lines += [
            f"\n[[sites.{key}.arrays]]",
            f"kwp = {array.kwp}",
            f"tilt = {array.tilt:g}",
            f"azimuth = {array.azimuth:g}  # compass bearing: 90 east, 180 south, 270 west",
        ]
    return "\n".join(lines) + "\n"


def _warn_of_slips(config: "Config", name: str) -> None:
    from zoneinfo import ZoneInfo

    site = config.sites[name]
    clock_h = (datetime.now(ZoneInfo(site.timezone)).utcoffset() or timedelta()) / timedelta(
        hours=1
    )
    slips = {
        f"{site.timezone} is far from longitude {site.longitude}; check both, and the sign": abs(
            (clock_h - site.longitude / 15 + 12) % 24 - 12
        )
        > MAX_CLOCK_OFFSET_H,
        "an array faces away from the sun; azimuth is a compass bearing, with 0 for north": any(
            abs(site.latitude) > 25 and array.azimuth % 360 == (0 if site.latitude > 0 else 180)
            for array in site.arrays
            if array.tilt > 10
        ),
    }
    sys.stderr.writelines(f"Warning: {slip}\n" for slip, applies in slips.items() if applies)
