"""The process of a queued run. It takes the arguments of `dagster`, and its heartbeat's folder."""

import runpy
import sys
from contextlib import suppress
from pathlib import Path

from fusion_pipeline.util.errors import cause_of
from fusion_pipeline.util.garbage import collect_rarely
from fusion_pipeline.util.heartbeat import Heartbeat
from fusion_pipeline.util.logs import log_without_tracebacks

if __name__ == "__main__":
    collect_rarely()
    log_without_tracebacks()
    heartbeat = Heartbeat(Path(sys.argv.pop()))
    with heartbeat.beating(), heartbeat.showing_status():
        try:
            runpy.run_module("dagster", run_name="__main__")
        # The launcher names it in one line.
        except Exception as error:  # noqa: BLE001
            with suppress(OSError):
                heartbeat.last_words_file.write_text(f"A run could not start: {cause_of(error)}")
            sys.exit(1)
