"""Has Dagster's UI reload its definitions when the home's settings change."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

from fusion_pipeline.config import Home
from fusion_pipeline.serve.keeper import settings_state
from fusion_pipeline.util.errors import InputError

LOOKS_EVERY_S = 2
# The answer comes when the definitions are loaded, for which Dagster allows three minutes.
TIMEOUT_S = 200
# This is what the button "Reload all" sends.
RELOAD = {"query": "mutation { reloadWorkspace { __typename } }"}


class Reloader:
    """Keeps the UI at `url` on the present settings. While those are broken, it keeps the last."""

    def __init__(self, home: Home, url: str) -> None:
        self._home = home
        self._url = url
        self._loaded: dict[Path, bytes] | None = settings_state(home)

    def look(self) -> None:
        """Call it every few seconds."""
        if settings_state(self._home) == self._loaded:
            return
        # A reload is now owed even if the change is undone, since the UI may have loaded it.
        self._loaded = None
        # The keeper names broken settings, and a UI that is still starting is asked again.
        with suppress(InputError, httpx.HTTPError):
            self._home = Home.load(self._home.path)
            state = settings_state(self._home)
            url = f"{self._url}/graphql"
            httpx.post(url, json=RELOAD, timeout=TIMEOUT_S, trust_env=False).raise_for_status()
            self._loaded = state


@contextmanager
def reloading(home: Home, url: str) -> Iterator[None]:
    """Looks in a thread of its own, since a reload takes seconds."""
    reloader = Reloader(home, url)
    is_over = threading.Event()

    def keep_looking() -> None:
        while not is_over.wait(LOOKS_EVERY_S):
            reloader.look()

    threading.Thread(target=keep_looking, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
