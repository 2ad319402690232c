"""A run of some days or some steps never publishes, or succeeds on, what is out of date."""

import pandas as pd
import pytest

from fusion_pipeline import job
from fusion_pipeline.pipeline.engine.planning import Request
from fusion_pipeline.pipeline.stages import forecast_uncertainty
from fusion_pipeline.publish.problems import current_problems
from fusion_pipeline.store.schema import FUSION_WEIGHTS
from fusion_pipeline.util.days import Days
from fusion_pipeline_tests.homes import day, kept_open, make_home, roof_history, run, write_file
from fusion_pipeline_tests.pipeline.stages.frames import on_frames

WEATHER, LOG = roof_history(5)
STEPS = {step.name: step for step in job.STEPS}


@pytest.fixture
def backfill(tmp_path):
    """Runs these steps on the second of five days, which all have a forecast."""
    home = make_home(tmp_path, days=5)
    with kept_open(home) as database:
        run(home, database=database)

        def call(*names):
            steps = [STEPS[name] for name in names]
            request = Request(Days(day(1), day(1)), is_forced=True)
            return [job.run_and_check(x, home, database, request, {}, steps) for x in steps]

        call.home = home
        yield call


def exported_kwh(home):
    return list(pd.read_csv(home.exports / "roof" / "daily.csv")["forecast_kwh"])


@pytest.mark.parametrize("last_step", ["live_forecasts", "exports"])
def test_the_exports_after_a_backfill_of_old_days_are_those_of_a_fresh_home(backfill, last_step):
    write_file(backfill.home, "production", LOG.assign(power_kw=0.7 * LOG["power_kw"]))
    weights, *_ = backfill("fusion_weights", last_step)
    if last_step == "live_forecasts":
        # The step's checks have judged rows that are up to date.
        assert weights.outcome.computed[FUSION_WEIGHTS]["roof"].last == day(4)
        job.write_exports(backfill.home, job.Database(backfill.home.database_path))
    fresh_kwh = list(on_frames(backfill.home)["forecasts"]["forecast_kwh"])
    assert exported_kwh(backfill.home) == pytest.approx(fresh_kwh, abs=0.001)
    [note] = weights.problems["no_fallback"]
    assert f"on {day(4)}" in note.message


def test_nothing_is_published_for_a_site_that_cannot_be_brought_up_to_date(backfill, monkeypatch):
    write_file(backfill.home, "weather", WEATHER.assign(ghi=WEATHER["ghi"] / 2))
    write_file(backfill.home, "production", "time,power_kw\nnoon,1\n")
    monkeypatch.setattr(forecast_uncertainty, "_conformal_offsets", lambda *arguments: 1 / 0)
    for done in backfill("live_forecasts", "exports"):
        assert list(done.outcome.failures) == ["roof"]
    assert not (backfill.home.exports / "roof" / "daily.csv").exists()
    assert "file_unreadable" in [problem.code for problem in current_problems(backfill.home)]
