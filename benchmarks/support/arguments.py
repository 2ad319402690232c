"""The command line of a benchmark."""

import argparse
from pathlib import Path


def argument_parser(file: str, docstring: str) -> argparse.ArgumentParser:
    """A parser whose help shows the benchmark's docstring, and the command that runs it."""
    return argparse.ArgumentParser(
        prog=f"python -m benchmarks {Path(file).stem}",
        description=docstring,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
