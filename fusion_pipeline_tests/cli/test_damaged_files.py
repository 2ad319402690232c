"""Whichever file of a home is damaged, and however, no command shows a traceback.

The suite tries each kind of Fusion's own files once. With DAMAGE_ALL=1, each kind gets each damage
and each command, and runs go through Dagster. That takes some minutes.
"""

import itertools
import os
import random

import pytest

from fusion_pipeline.util.errors import FusionError
from fusion_pipeline_tests import damaging
from fusion_pipeline_tests.homes import day

# Each kind's files, and the command that the suite tries. Files in `dagster/` are made by a run
# through Dagster.
KINDS = {
    "settings": ("fusion.toml", "restore"),
    "sites": ("sites.csv", "backtest"),
    "inbox": ("inbox/*/*/*", "inspect"),
    "database": ("fusion.duckdb", "nowcast"),
    "wal": ("fusion.duckdb.wal", "show"),
    "locks": ("*.lock", "backup"),
    "cache": ("cache/*/*.pickle", "run"),
    "exports": ("exports/**/*.*", "report"),
    "problems": ("problems.json", "show"),
    "history": ("dagster/**/*.db", "run"),
    "dagster_settings": ("dagster/dagster.yaml", "run"),
    "backups": ("backups/*", "restore"),
}
DAMAGES = [
    damaging.cut,
    damaging.empty,
    damaging.garble,
    damaging.flip_bytes,
    damaging.make_folder,
    damaging.make_file,
]
LAST_DAY = str(day(damaging.DAYS - 1))
COMMANDS = {
    "run": ["--from", LAST_DAY],
    "show": [],
    "report": [],
    "backtest": [],
    "nowcast": ["--at", f"{LAST_DAY} 12:00"],
    "inspect": ["{log}"],
    "backup": ["{backup}"],
    "restore": ["{backup}"],
}
TRIES_ALL = bool(os.environ.get("DAMAGE_ALL"))


def cases():
    draws = random.Random(0)
    for kind, (pattern, command) in KINDS.items():
        # The folder of the other files is the home itself.
        damages = DAMAGES if "/" in pattern else DAMAGES[:-1]
        if TRIES_ALL:
            yield from itertools.product([kind], damages, COMMANDS)
        # `dagster_adapter/test_history.py` has these, without the seconds of a first run.
        elif not pattern.startswith("dagster/"):
            yield kind, draws.choice(damages), command


def run_job_without_dagster(home, request):
    """Unlike Dagster, it lets an unforeseen error through."""
    for cause in damaging.run_whole_job(home, request):
        raise FusionError(cause)


@pytest.mark.parametrize(("kind", "damage", "command"), list(cases()))
def test_no_command_shows_a_traceback(
    kind, damage, command, fusion, tmp_path, tmp_path_factory, monkeypatch, caplog
):
    home = damaging.copy_of(damaging.used_home, tmp_path, tmp_path_factory)
    pattern, _ = KINDS[kind]
    places = {"log": home.inbox("roof", "production") / "data.csv"}
    [places["backup"]] = home.path.glob("backups/*")
    if pattern.startswith("dagster/"):
        assert fusion("run", "--home", home.path).status == 0
    elif not TRIES_ALL:
        monkeypatch.setattr("fusion_pipeline.serve.launch.run_job", run_job_without_dagster)
    if kind == "wal":
        damaging.leave_wal(home.database_path)

    paths = sorted(home.path.glob(pattern))
    assert paths
    for path in paths:
        if path.is_file():
            damage(path)
    arguments = [argument.format(**places) for argument in COMMANDS[command]]
    # Any error but a FusionError would be raised here.
    result = fusion(command, *arguments, "--home", home.path)

    shown = result.out + result.err + caplog.text
    assert "Traceback" not in shown
    assert "Stack Trace" not in shown
    if result.status:
        assert result.err.splitlines()[-1].startswith("Error: ")
