"""The `fusion` command at another time: python moved_clock.py MOMENT ARGUMENT..."""

import sys
from datetime import datetime

from fusion_pipeline.cli import main

if __name__ == "__main__":
    # time_machine would import pytest, which takes a fifth of a second that is not the command's.
    sys.modules["pytest"] = None
    import time_machine

    time_machine.travel(datetime.fromisoformat(sys.argv.pop(1))).start()
    main()
