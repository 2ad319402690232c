"""What release 0.1.0 offered. README.md says how it was recorded."""

import tomllib
from pathlib import Path

RELEASE = Path(__file__).with_name("0.1.0")
SURFACE = tomllib.loads((RELEASE / "surface.toml").read_text("utf-8"))


def assert_kept(released, present, where):
    """Fails with the released names that are gone. New names pass."""
    gone = [name for name in released if name not in present]
    assert not gone, f"{where} lost {gone}, which release {RELEASE.name} has"


def json_keys(value):
    """Every key at any depth, as in `days.date` for {"days": [{"date": ...}]}."""
    keys = set()
    if isinstance(value, list):
        for item in value:
            keys |= json_keys(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            keys.add(key)
            keys |= {f"{key}.{inner_key}" for inner_key in json_keys(item)}
    return keys
