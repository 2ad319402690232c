"""The bar, and the time left."""

from types import SimpleNamespace

from fusion_pipeline.cli import progress as shown
from fusion_pipeline.pipeline.stages import STAGES
from fusion_pipeline.util import progress
from fusion_pipeline_tests.homes import make_home, run_in_memory


def test_a_run_tells_of_each_step_in_order_and_of_each_fit(tmp_path):
    told = []
    with progress.listened_to(lambda *news: told.append(news)):
        run_in_memory(make_home(tmp_path, 32))
    steps = list(dict.fromkeys(step for step, _ in told))
    assert steps == ["raw_inverter_logs", "raw_weather", *(stage.name for stage in STAGES)]
    assert steps == [step for step in progress.STEP_WEIGHTS if step in steps]
    shares = [round(share, 9) for step, share in told if step == "ai_forecasts"]
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)
    assert any(0.1 < share < 1 for share in shares)


def test_the_time_left_follows_the_pace_and_leaves_out_the_steps_passed_over(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 100)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr(progress, "STEP_WEIGHTS", {"fetch": 50, "fit": 8, "export": 2})
    estimate = progress.Estimate()
    estimate.note("fit", 0.25)
    assert estimate.time_left == ""
    clock.monotonic = lambda: 130
    assert (estimate.share_done, estimate.time_left) == (0.2, "about 0:02:00 left")
    estimate.note("fit", 1)
    estimate.note("export", 1)
    assert (estimate.share_done, estimate.time_left) == (1, "")


def test_only_a_terminal_gets_the_bar(monkeypatch, capsys):
    monkeypatch.setattr(progress, "MIN_S_FOR_AN_ESTIMATE", 0)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    for is_terminal in (False, True):
        monkeypatch.setenv("TTY_COMPATIBLE", str(int(is_terminal)))
        with shown.showing_progress(), progress.step("ai_forecasts"):
            pass
        errors = capsys.readouterr().err
        assert ("━" in errors, " left" in errors) == (is_terminal, is_terminal)
