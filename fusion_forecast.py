"""`fusion forecast`, under the name that the reference implementation's manual gives it."""

import sys

from fusion_pipeline.cli import main

if __name__ == "__main__":
    sys.argv.insert(1, "forecast")
    main()
