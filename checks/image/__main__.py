"""Runs a built image with Buildah. docs/guides/container.md has the commands."""

import argparse
from pathlib import Path

from checks.home_assistant.processes import offline

from .add_on import check_add_on
from .container import check_container
from .runner import Image


def main() -> None:
    parser = argparse.ArgumentParser("python -m checks.image", description=__doc__)
    parser.add_argument("image", help="its name in Buildah")
    parser.add_argument(
        "--add-on", type=Path, metavar="PYTHON", help="a Python that has Home Assistant"
    )
    parser.add_argument("--screenshots", type=Path, help="a folder for the add-on's pages")
    arguments = parser.parse_args()

    with offline() as (folder, weather), Image(arguments.image, folder, weather) as image:
        if arguments.add_on:
            check_add_on(image, arguments.add_on, folder, arguments.screenshots or folder)
        else:
            check_container(image, folder)
    print("The image works.")


if __name__ == "__main__":
    main()
