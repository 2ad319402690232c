"""The process of a queued run. It takes the arguments of `dagster`."""

import runpy

from fusion_pipeline.util.garbage import collect_rarely

if __name__ == "__main__":
    collect_rarely()
    runpy.run_module("dagster", run_name="__main__")
