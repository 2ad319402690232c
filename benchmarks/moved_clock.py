"""The `fusion` command at another time: python benchmarks/moved_clock.py MOMENT ARGUMENT..."""

import sys
from datetime import datetime

import time_machine

from fusion_pipeline.cli import main

if __name__ == "__main__":
    time_machine.travel(datetime.fromisoformat(sys.argv.pop(1))).start()
    main()
