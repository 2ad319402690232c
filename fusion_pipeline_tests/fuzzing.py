"""Valid files of every kind, damaged at random. Each must give a result or a plain message."""

import io
import random
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from fusion_pipeline.config import FileHints, Home
from fusion_pipeline.evaluation.inspection import inspect_logs
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.forecasts import read_forecasts, read_weather
from fusion_pipeline.sources.files.production import read_log
from fusion_pipeline.util.errors import InputError
from fusion_pipeline_tests.sources.files.exports import EXPORTS
from fusion_pipeline_tests.sources.files.test_finding import FOUND
from fusion_pipeline_tests.sources.files.test_shapes import SHAPES
from fusion_pipeline_tests.sources.files.unseen import DAYS, ROOF, ZONE, lines

EVERY_KEY = Path(__file__).parent / "releases/0.1.0/every_key"
MAX_MESSAGE_CHARACTERS = 5000
ODD_TOKENS = [
    *["", "\n", ";", ",", "\t", '"', "'", "|", " ", "-", ".", ":", "=", "#", "*", "\\", "\0"],
    *["[", "]", "{", "}", "[]", "{}", "null", "true", "nan", "inf", "#DIV/0!", "kWh", "(W)"],
    *["0", "-1", "1,5", "1e308", "-1e308", "1e999", "1e-320", "9" * 30, "9" * 5000, "²", "٣", "日"],
    *[
        "1970-01-01",
        "2199-12-31",
        "0001-01-01",
        "9999-12-31",
        "2025-03-30 02:30",
        "24:00",
        "+14:00",
    ],
    *["time", "date", "period_end", "entity_id", "Serial", "XFD1048576", "\\ud800"],
]
ODD_HINTS = [{}] * 4 + [
    {"unit": "kWh"},
    {"kind": "counter"},
    {"column": "*"},
    {"date_order": "mdy"},
]


class Case(NamedTuple):
    """`read` takes the content, a folder that it may write in, and a source of chance."""

    read: Callable[[bytes, Path, random.Random], object]
    content: bytes


def log_days(content, folder, chance):
    hints = FileHints(match="*", **chance.choice(ODD_HINTS))
    log = read_log(File("2025_06_05.csv", content, ZONE, hints, chance.choice([ROOF, None])))
    energy_kwh = inspect_logs([log.intervals], ZONE, None)["energy_kwh"].dropna()
    assert energy_kwh.between(0, 1e30).all()
    return log.summary.encode()


def weather(content, folder, chance):
    return read_weather(File("weather.csv", content, ZONE))


def forecasts(content, folder, chance):
    return read_forecasts(File("forecasts.csv", content, ZONE))


def settings(content, folder, chance):
    return _home(folder, {"fusion.toml": content})


def sites_table(content, folder, chance):
    return _home(folder, {"sites.csv": content})


def _home(folder, replaced):
    for path in EVERY_KEY.iterdir():
        (folder / path.name).write_bytes(replaced.get(path.name, path.read_bytes()))
    config = Home.load(folder).config
    return config.last_day(), [
        (site.kwp, site.place, site.today()) for site in config.sites.values()
    ]


WEATHER = "issued_at,period_start,period_end,ghi,temp_air,haze\n" + lines(
    lambda row: f"2025-06-12T18:00Z,{row.t},{row.end},{200 * row.kw:.1f},15,{row.load}"
)
FORECASTS = "date,y_ai,y_gti,y_actual,daylight_hours\n" + lines(
    lambda row: f"{row.t:%Y-%m-%d},{row.kwh:.1f},9,,16", DAYS
)
SAMPLES = {
    log_days: [*EXPORTS.values(), *SHAPES.values(), *FOUND.values()],
    weather: [WEATHER],
    forecasts: [FORECASTS],
    settings: [(EVERY_KEY / "fusion.toml").read_bytes()],
    sites_table: [(EVERY_KEY / "sites.csv").read_bytes()],
}


def case_of(seed):
    """A damaged file. Half of them are logs, which have the most ways to go wrong."""
    chance = random.Random(seed)
    [read] = chance.choices(list(SAMPLES), weights=[6, 1, 1, 3, 1])
    sample = chance.choice(SAMPLES[read])
    content = sample.encode() if isinstance(sample, str) else sample
    if content.startswith(b"PK") and chance.random() < 0.8:
        return Case(read, _with_a_damaged_part(content, chance))
    return Case(read, _damaged(content, chance))


def is_read(seed, folder):
    """Whether the seed's file gives a result. Anything but that or a plain message is raised."""
    read, content = case_of(seed)
    try:
        read(content, folder, random.Random(seed))
    except InputError as error:
        message = str(error)
        assert len(message.encode()) < MAX_MESSAGE_CHARACTERS and "\n" not in message, message[:300]
        return False
    return True


def _damaged(content, chance):
    for _ in range(chance.choice([1, 1, 2, 4])):
        damage = chance.choice([_tokens, _tokens, _tokens, _lines, _bytes])
        content = damage(content, chance)
    return content


def _tokens(content, chance):
    """One token is replaced or repeated, once or everywhere. The top of a file is hit most."""
    tokens = re.split(rb'([\n;,\t|"=<>]|: )', content)
    position = chance.randrange(min(len(tokens), chance.choice([20, 100, len(tokens)])))
    old = tokens[position]
    odd = chance.choice(ODD_TOKENS).encode()
    new = chance.choice([odd, odd, old + odd, chance.choice(tokens)])
    if chance.random() < 0.2:
        return b"".join(new if token == old else token for token in tokens)[:2_000_000]
    tokens[position] = new[:100] * 20_000 if chance.random() < 0.1 else new
    return b"".join(tokens)


def _lines(content, chance):
    rows = content.splitlines(keepends=True)
    first, last = sorted(chance.randint(0, len(rows)) for _ in range(2))
    part = rows[first:last]
    changed = chance.choice([[], part * 2, part[::-1], chance.sample(part, len(part))])
    kept = chance.choice([rows[:first] + changed + rows[last:], rows[: chance.randint(1, 12)]])
    return b"".join(kept)


def _bytes(content, chance):
    position = chance.randint(0, len(content))
    rest = chance.choice([b"", content[position + 1 :], content[position + 1 :]])
    return content[:position] + chance.randbytes(1) + rest


def _with_a_damaged_part(workbook, chance):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook)) as source, zipfile.ZipFile(result, "w") as target:
        damaged = chance.choice([name for name in source.namelist() if "xl/" in name])
        for name in source.namelist():
            part = source.read(name)
            target.writestr(name, _damaged(part, chance) if name == damaged else part)
    return result.getvalue()
