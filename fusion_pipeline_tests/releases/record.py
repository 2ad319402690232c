"""What each release offered. README.md says how it was recorded."""

import tomllib
from pathlib import Path

import pytest

FOLDERS = {path.parent.name: path.parent for path in sorted(Path(__file__).parent.glob("*/*.toml"))}
SURFACES = {
    release: tomllib.loads((folder / "surface.toml").read_text("utf-8"))
    for release, folder in FOLDERS.items()
}

each_release = pytest.mark.parametrize("release", FOLDERS)


def recorded(*keys):
    """By release, what its surface has under these keys. One that has nothing there is left out."""
    found = SURFACES
    for key in keys:
        found = {release: table[key] for release, table in found.items() if key in table}
    assert found, keys
    return found


def each_entry(*keys):
    """Runs a test with the `name` and the `released` value of each entry of a table of surfaces."""
    cases = [
        pytest.param(name, released, id=f"{release}-{name}")
        for release, table in recorded(*keys).items()
        for name, released in table.items()
    ]
    return pytest.mark.parametrize(("name", "released"), cases)


def assert_kept(released, present, where):
    """Fails with the released names that are gone. New names pass."""
    gone = [name for name in released if name not in present]
    assert not gone, f"{where} lost {gone}, which a release has"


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
