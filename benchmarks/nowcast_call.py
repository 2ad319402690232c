"""What a call of `fusion nowcast` takes with and without its fit, beside its imports.

It runs on a copy of the home. TIME is that of `--at`.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from benchmarks.support.arguments import argument_parser
from fusion_pipeline.forecast.registry import MODEL_MODULES
from fusion_pipeline.research.nowcaster import NOWCAST_MODELS

# The fastest of so many counts, since a shared machine only ever adds time.
REPEATS = 15
# This imports what the command does, and spares itself the same garbage collections.
IMPORTS = """
import atexit, gc
gc.set_threshold(50_000, 20, 100)
atexit.register(gc.freeze)
import fusion_pipeline.cli.progress, fusion_pipeline.cli.tables
import fusion_pipeline.nowcast, {module}
"""


def seconds(*arguments: object) -> float:
    started = perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)
    return perf_counter() - started


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("home", type=Path)
    parser.add_argument("time")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        left_out = shutil.ignore_patterns("cache")
        home = shutil.copytree(arguments.home, Path(folder, "home"), ignore=left_out)
        for model in NOWCAST_MODELS:
            flags = ("--home", home, "--at", arguments.time, "--model", model)
            call = ("-m", "fusion_pipeline.cli", "nowcast", *flags)
            first_s = seconds(*call)
            imports = ("-c", IMPORTS.format(module=MODEL_MODULES[model]))
            pairs = [(seconds(*call), seconds(*imports)) for _ in range(REPEATS)]
            later_s, imports_s = map(min, zip(*pairs, strict=True))
            print(
                f"{model}: first {first_s:.1f} s, later {later_s:.2f} s, "
                f"imports {imports_s:.2f} s, ratio {later_s / imports_s:.2f}"
            )
