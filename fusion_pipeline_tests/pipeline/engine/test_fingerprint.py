"""A change of settings outdates the stages that use it, and no others."""

from dataclasses import replace

import pytest
import time_machine

from fusion_pipeline.config import FusionSettings, ResearchSettings, Site
from fusion_pipeline.pipeline.engine import runner
from fusion_pipeline.pipeline.engine.planning import fingerprints
from fusion_pipeline.pipeline.stages import GRAPH, STAGES
from fusion_pipeline.store.database import Database
from fusion_pipeline_tests.homes import (
    BRUSSELS,
    assert_same_tables,
    day,
    local,
    make_home,
    run,
    run_in_memory,
    site_toml,
    stage_tables,
    write_settings,
)
from fusion_pipeline_tests.pipeline.stages.frames import on_frames

SECTIONS = (Site, FusionSettings, ResearchSettings)
NAMES = [stage.name for stage in STAGES]


def test_each_key_that_a_stage_names_exists_and_is_named_once():
    named = [key for stage in STAGES for key in stage.first_to_use]
    assert len(named) == len(set(named))
    assert set(named) <= {key for section in SECTIONS for key in section.model_fields}


@pytest.mark.parametrize("preset", ["", "preset = 'paper'"])
def test_no_stage_looks_at_a_key_that_its_fingerprint_leaves_out(tmp_path, monkeypatch, preset):
    home = make_home(tmp_path, 24, extra=f"[fusion]\nmin_train_samples = 6\n{preset}")
    seen = {name: set() for name in NAMES}
    compute = runner.compute

    def watched_compute(batch):
        def note(section, key):
            seen[batch.stage.name].add(key)
            return object.__getattribute__(section, key)

        with pytest.MonkeyPatch.context() as patch:
            for section in SECTIONS:
                patch.setattr(section, "__getattribute__", note, raising=False)
            batch.stage.reads(batch.settings)
            return compute(replace(batch, cores=1))

    monkeypatch.setattr(runner, "compute", watched_compute)
    run_in_memory(home)
    assert "confidence" in seen["forecast_uncertainty"]
    too_early = {stage.name: seen[stage.name] & GRAPH.unused_keys(stage) for stage in STAGES}
    assert too_early == {name: set() for name in NAMES}


def test_each_setting_recomputes_from_its_first_stage_on(short_home):
    database = Database(None)
    run(short_home, database=database)
    sites = site_toml().replace("weather =", f"exclude = [{day(1)}]\nweather =")
    settings = "[fusion]\n"
    # Each change spares the stage that the one before began at, so none mends a stale row of that.
    for setting, first_stage in [
        ("", "roof_geometry"),
        ("fallback_weights = [1, 0]\n", "fusion_weights"),
        ("alpha = 0.2\n", "daily_scale"),
        ("confidence = 0.8\n", "forecast_uncertainty"),
    ]:
        settings += setting
        home = write_settings(short_home.path, 8, sites, settings)
        outcome = run(home, database=database)
        assert [table.name for table in outcome.computed] == NAMES[NAMES.index(first_stage) :]
    assert_same_tables(on_frames(home), stage_tables(database))


def test_moving_home_assistant_to_another_address_outdates_nothing(tmp_path):
    def fingerprint(**keys):
        config = write_settings(tmp_path, 1, site_toml(place=BRUSSELS | keys)).config
        return fingerprints(config, "roof").lasting

    assert fingerprint(home_assistant_url="http://127.0.0.1:8123") == fingerprint()
    assert fingerprint(solcast_ids="abcd") != fingerprint()


def test_another_confidence_is_issued_only_for_the_days_that_are_not_over(short_home):
    database = Database(None)
    with time_machine.travel(local(6, "12:00")):
        run(short_home, database=database)
        run(write_settings(short_home.path, 8, extra="[fusion]\nconfidence = 0.8"), None, database)
    with database.reading() as session:
        issued = session.execute("SELECT date, confidence FROM issued_forecasts").fetchall()
    expected = [(day(number), 0.95) for number in range(8)] + [(day(6), 0.8), (day(7), 0.8)]
    assert sorted(issued) == sorted(expected)
