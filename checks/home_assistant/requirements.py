"""Prints what a Home Assistant needs to start offline, beyond its own package.

Run it with the Python that has Home Assistant, and hand its output to that Python's pip.
"""

import json
from pathlib import Path

from homeassistant import bootstrap, components

CONFIGURED = ("energy", "history", "recorder")


def requirements() -> set[str]:
    found: set[str] = set()
    seen: set[str] = set()
    waiting = {*bootstrap.CORE_INTEGRATIONS, *bootstrap.DEFAULT_INTEGRATIONS, *CONFIGURED}
    while waiting:
        domain = waiting.pop()
        seen.add(domain)
        path = Path(components.__file__).with_name(domain) / "manifest.json"
        manifest = json.loads(path.read_text("utf-8"))
        found.update(manifest.get("requirements", []))
        waiting.update(manifest.get("dependencies", []), manifest.get("after_dependencies", []))
        waiting -= seen
    return found


if __name__ == "__main__":
    print(*sorted(requirements()), sep="\n")
