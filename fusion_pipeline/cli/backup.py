"""`fusion backup` and `fusion restore`"""

from pathlib import Path
from typing import Annotated

import typer

from fusion_pipeline.cli.options import DEFAULT_HOME, HomeOption, load_home, refuse_to_overwrite
from fusion_pipeline.util.text import printable, some_of

MAX_NAMED_FILES = 5


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The zip file to write.")],
    home_path: HomeOption = DEFAULT_HOME,
) -> None:
    """Write the database, the settings and the inbox into one file, and print its path."""
    from fusion_pipeline.cli.progress import showing_progress
    from fusion_pipeline.serve.backup import back_up
    from fusion_pipeline.store.damage import wal_of

    home = load_home(home_path)
    refuse_to_overwrite(file, *home.inputs, wal_of(home.database_path), option="FILE")
    with showing_progress():
        back_up(home, file)
    print(file)


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup.")],
    home_path: HomeOption = DEFAULT_HOME,
) -> None:
    """Bring back a backup's database, and the files that the home has lost. Nothing is deleted."""
    from fusion_pipeline.cli.progress import showing_progress
    from fusion_pipeline.serve.restore import restore_home

    with showing_progress():
        done = restore_home(file, home_path)
    print(f"Restored the database as of {done.made_at.astimezone():%Y-%m-%d %H:%M %Z}.")
    for names, sentence in (
        (done.put_back, "Put back"),
        (done.replaced, f"Kept in {done.replaced_folder}"),
        (done.not_restored, f"Left as they are, with the backup's versions in {done.spare_folder}"),
    ):
        if names:
            print(printable(f"{sentence}: {some_of(names, MAX_NAMED_FILES)}"))
    print("The next run catches up. `fusion run` starts one now.")
