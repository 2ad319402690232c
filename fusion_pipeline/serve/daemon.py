"""The process that runs Dagster's daemon. `keeper` starts it, and again whenever it ends.

It loads the definitions once. When they should be loaded anew, it waits until no run is going, and
ends.
"""

import os
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import dagster as dg

from fusion_pipeline.config import Home
from fusion_pipeline.dagster_adapter import runs
from fusion_pipeline.dagster_adapter.daemon import log_warnings, reset_sensors, running_daemon
from fusion_pipeline.dagster_adapter.instance import with_process_launcher
from fusion_pipeline.serve.keeper import (
    DEFINITIONS_MODULE,
    GIVES_WAY_FLAG,
    end_with_parent,
    instance_folder,
    is_served,
)

LOOKS_EVERY_S = 2
# A daily restart prunes the records, and gives back whatever memory has gathered.
LIFETIME_S = 24 * 3600


def run_daemon(home: Home, gives_way: bool) -> None:
    """Returns when it should be started anew. Raises if one of Dagster's threads has died."""
    settings = _settings_state(home)
    ends_at_s = time.monotonic() + LIFETIME_S

    def should_end() -> bool:
        if gives_way and is_served(home):
            return True
        return _settings_state(home) != settings or time.monotonic() > ends_at_s

    with dg.DagsterInstance.from_ref(with_process_launcher(instance_folder(home))) as instance:
        runs.fail_abandoned_runs(instance)
        runs.try_to_prune(instance)
        reset_sensors(instance)
        with running_daemon(instance, DEFINITIONS_MODULE) as check_threads:
            while not (should_end() and runs.is_idle(instance)):
                time.sleep(LOOKS_EVERY_S)
                check_threads()
                runs.fail_dead_runs(instance)
                runs.fail_stuck_runs(instance, datetime.now(UTC))


def _settings_state(home: Home) -> dict[str, bytes]:
    """The content of those files of settings that can be read."""
    state = {}
    for name in filter(None, ["fusion.toml", home.config.sites_file]):
        with suppress(OSError):
            state[name] = (home.path / name).read_bytes()
    return state


if __name__ == "__main__":
    end_with_parent()
    log_warnings()
    # Dagster turns SIGTERM into this exception too.
    with suppress(KeyboardInterrupt):
        run_daemon(Home.load(Path(os.environ["FUSION_HOME"])), GIVES_WAY_FLAG in sys.argv)
