"""Whether damaged files give a result or a plain message, for some minutes.

It prints each kind of fault once, with a seed for `fusion_pipeline_tests.fuzzing.is_read`.
"""

import itertools
import resource
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

from benchmarks.support.arguments import argument_parser
from fusion_pipeline_tests.fuzzing import is_read

MAX_SECONDS = 10
MAX_BYTES = 4 * 10**9


def give_up(*_: object) -> None:
    raise TimeoutError


def main(minutes: float, first_seed: int, folder: Path) -> int:
    warnings.simplefilter("error", RuntimeWarning)
    resource.setrlimit(resource.RLIMIT_AS, (MAX_BYTES, MAX_BYTES))
    signal.signal(signal.SIGALRM, give_up)
    outcomes: Counter[str] = Counter()
    slowest_s = 0.0
    end = time.monotonic() + 60 * minutes
    for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(first_seed)):
        started = time.monotonic()
        signal.alarm(MAX_SECONDS)
        try:
            outcome = "read" if is_read(seed, folder) else "refused"
        except KeyboardInterrupt:
            raise
        # A panic in a library's Rust code is no Exception.
        except BaseException as fault:  # noqa: BLE001
            frames = traceback.extract_tb(fault.__traceback__)
            place = [frame for frame in frames if "fusion_pipeline" in frame.filename][-1]
            outcome = f"{type(fault).__name__} in {Path(place.filename).name}:{place.lineno}"
            if outcome not in outcomes:
                print(f"seed {seed}: {outcome}: {str(fault)[:200]!r}", flush=True)
        signal.alarm(0)
        outcomes[outcome] += 1
        slowest_s = max(slowest_s, time.monotonic() - started)

    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(f"{dict(outcomes)}; at most {slowest_s:.1f} s for one, and {peak_mb:.0f} MB")
    return int(not outcomes.keys() <= {"read", "refused"})


if __name__ == "__main__":
    parser = argument_parser(__file__, __doc__)
    parser.add_argument("minutes", type=float)
    parser.add_argument("first_seed", nargs="?", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(arguments.minutes, arguments.first_seed, Path(scratch)))
