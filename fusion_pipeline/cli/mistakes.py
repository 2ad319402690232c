"""The settings of a new home that are valid, but probably not what was meant."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from fusion_pipeline.config import Array, Home, Site
from fusion_pipeline.pipeline.ingest.listing import Listed, list_folder
from fusion_pipeline.util.errors import FusionError
from fusion_pipeline.util.text import read_bytes

if TYPE_CHECKING:
    import pandas as pd

    from fusion_pipeline.sources.meters.meter import Metered
    from fusion_pipeline.sources.services.home_assistant_meters import Source

# No country's clock is further than this from its solar time.
MAX_CLOCK_OFFSET_H = 3.6
LONGITUDE_DEG_PER_H = 15
# By judgement: in the tropics, and for an array that is nearly flat, any direction is plausible.
TROPICS_LATITUDE_DEG = 25
FLAT_TILT_DEG = 10
# Few roofs have so many kWp, and even a balcony has so many watts.
LIKELY_WATTS = 300
# So much of a log is enough to judge it, and is quick to read.
JUDGED_DAYS = 90
MAX_JUDGED_FILES = 90


def likely_mistakes(home: Home, name: str) -> Iterator[str]:
    """A sentence for each. Any log that the site has already is held against its settings."""
    site = home.config.sites[name]
    if abs(_clock_ahead_of_sun_h(site)) > MAX_CLOCK_OFFSET_H:
        yield f"{site.timezone} is far from longitude {site.longitude}; check both, and the sign"
    if any(_faces_the_pole(array, site.latitude) for array in site.arrays):
        yield "an array faces away from the sun; azimuth is a compass bearing, with 0 for north"
    largest_kwp = max(array.kwp for array in site.arrays)
    if largest_kwp >= LIKELY_WATTS:
        yield (
            f"{largest_kwp:g} kWp is the size of a large plant; if you meant watts, write "
            f"kwp = {largest_kwp / 1000:g} in fusion.toml"
        )

    files = list(list_folder(home.inbox(name, "production")).files.values())
    logs = list(_from_files(files[-MAX_JUDGED_FILES:], site))
    if meters := _from_home_assistant(site):
        from fusion_pipeline.pipeline.ingest.home_assistant import log_rows

        yield from _output_at_night(meters, site)
        logs.append(log_rows(meters))
    if logs:
        from fusion_pipeline.evaluation.inspection import inspect_logs
        from fusion_pipeline.quality.problems import problems_of_log

        days = inspect_logs(logs, site.timezone, site).reset_index()
        yield from (problem.message for problem in problems_of_log(days, site))


def _from_files(files: list[Listed], site: Site) -> Iterator["pd.DataFrame"]:
    """The intervals of each file. One that cannot be read is left for the first run to name."""
    for listed in files:
        from fusion_pipeline.sources.files.file import File
        from fusion_pipeline.sources.files.production import as_moment, read_log
        from fusion_pipeline.sources.meters.meter import Roof

        with suppress(FusionError):
            content = read_bytes(Path(listed.path))
            written_at = as_moment(listed.written_at_ns)
            hints = site.hints_for(listed.path)
            file = File(listed.path, content, site.timezone, hints, Roof.of(site), written_at)
            yield read_log(file).intervals


def _from_home_assistant(site: Site) -> dict["Source", "Metered"]:
    """The recent hours of its solar statistics. A failure is left for the first run to name."""
    if not site.home_assistant_url:
        return {}
    from fusion_pipeline.sources.services.home_assistant import HomeAssistant
    from fusion_pipeline.sources.services.home_assistant_meters import pv_meters

    now = datetime.now(UTC)
    with suppress(FusionError), HomeAssistant().connected(site.home_assistant_url) as server:
        dashboard = server.dashboard()
        return pv_meters(
            site.home_assistant_statistics or dashboard.solar,
            lambda: dashboard.batteries,
            lambda wanted: server.hours(server.kinds(wanted), now - timedelta(JUDGED_DAYS), now),
            site,
        )
    return {}


def _output_at_night(meters: dict["Source", "Metered"], site: Site) -> Iterator[str]:
    """A sentence for each solar statistic that is more than PV, and what becomes of it."""
    from fusion_pipeline.sources.services.home_assistant_meters import night_warning

    for source, meter in meters.items():
        if warning := night_warning(source, meter, site, datetime.now(UTC)):
            yield warning
        elif source.battery:
            yield (
                f"{source.name} produces at night, since it includes what the battery gives. "
                f"Fusion takes the panels' output as {source.formula}, so you need do nothing."
            )


def _clock_ahead_of_sun_h(site: Site) -> float:
    """Between -12 and 12 hours, also across the date line."""
    utc_offset = datetime.now(ZoneInfo(site.timezone)).utcoffset() or timedelta()
    ahead_h = utc_offset / timedelta(hours=1) - site.longitude / LONGITUDE_DEG_PER_H
    return (ahead_h + 12) % 24 - 12


def _faces_the_pole(array: Array, latitude: float) -> bool:
    is_flat = array.tilt is not None and array.tilt <= FLAT_TILT_DEG
    if array.azimuth is None or is_flat or abs(latitude) <= TROPICS_LATITUDE_DEG:
        return False
    pole_bearing = 0 if latitude > 0 else 180
    return array.azimuth % 360 == pole_bearing
