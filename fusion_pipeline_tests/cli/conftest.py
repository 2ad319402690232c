import sys
from types import SimpleNamespace

import pytest

from fusion_pipeline.cli import main


@pytest.fixture
def fusion(monkeypatch, capsys):
    """Runs the command in this process."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["fusion", *map(str, arguments)])
        with pytest.raises(SystemExit) as exited:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(status=exited.value.code, out=out, err=err)

    return call
