"""Lists the benchmarks, or runs one. NAME --help gives its arguments."""

import argparse
import ast
import runpy
import sys
from pathlib import Path


def summaries() -> dict[str, str]:
    """The first line of each benchmark's docstring, by name.

    The files are parsed and not imported, since some need optional libraries.
    """
    return {
        path.stem: ast.get_docstring(ast.parse(path.read_bytes())).splitlines()[0]
        for path in sorted(Path(__file__).parent.glob("[!_]*.py"))
    }


def main() -> None:
    benchmarks = summaries()
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="\n".join(f"{name:<16} {summary}" for name, summary in benchmarks.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("name", nargs="?", choices=benchmarks, metavar="NAME")
    # What follows the name is left in sys.argv, for the benchmark's own parser.
    name = parser.parse_args(sys.argv[1:2]).name
    if name is None:
        parser.print_help()
        return
    del sys.argv[1]
    # With alter_sys, a process that the benchmark starts finds its functions in __main__.
    runpy.run_module(f"benchmarks.{name}", run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    main()
