"""What each cause has cost a made-up roof, which gives 10 kWh a day where the physics has 20."""

import numpy as np
import pandas as pd
from pytest import approx

from fusion_pipeline.evaluation.losses import roof_losses
from fusion_pipeline.evaluation.roof_events import RoofEvent
from fusion_pipeline.util.problems import Problem
from fusion_pipeline_tests.homes import day, make_site

DATES = pd.date_range(day(0), periods=10)


def sound_days():
    energies = {"energy_kwh": 10.0, "free_kwh": 10.0, "held_back_kwh": 0.0, "physics_kwh": 20.0}
    taken = {"shade_kwh": 4.0, "clipped_kwh": 1.0}
    index = {"level": 1.0, "former_level": 1.0, "since": pd.NaT}
    return pd.DataFrame({"date": DATES, "reason": None} | energies | taken | index)


def losses_of(days, events=(), problems=(), is_snow_known=True, **keys):
    actual_kwh = days["energy_kwh"].where(~days["reason"].isin(["held_back", "spike"]))
    days = days.assign(actual_kwh=actual_kwh)
    return roof_losses(days, make_site(**keys), list(events), list(problems), is_snow_known)


def test_each_cause_has_its_own_energy_and_a_false_log_has_none():
    days = sound_days()
    days.loc[[1, 2], "energy_kwh"] = 1
    days.loc[[2, 4], ["energy_kwh", "reason"]] = 0, "inverter_off"
    days.loc[6, ["energy_kwh", "held_back_kwh", "reason"]] = 7, 3, "held_back"
    days.loc[8, ["energy_kwh", "reason"]] = 900, "spike"
    snow = RoofEvent(DATES[1], DATES[2], "snow", "")
    assert losses_of(days, [snow], inverter_kw=3)._asdict() == approx(
        {
            "day_count": 9,
            "produced_kwh": 58,
            "shade_kwh": 18,
            "clipping_kwh": 4.5,
            "snow_kwh": 19,
            "faults_kwh": 10,
            "curtailment_kwh": 3,
        }
    )


def test_a_weak_spell_counts_after_its_repair_too_unless_the_owner_has_entered_it():
    days = sound_days()
    days.loc[2:5, ["energy_kwh", "level", "since"]] = 5, 0.5, DATES[2]
    days.loc[6:, "since"] = DATES[6]
    assert losses_of(days).faults_kwh == 20
    assert losses_of(days, arrays=[{"kwp": 2}, {"kwp": 2, "until": day(1)}]).faults_kwh == 0

    def with_problem(since):
        return losses_of(days, problems=[Problem("underperforming", "", "roof", since, 25)])

    assert with_problem(day(2)).faults_kwh == 25
    assert with_problem(day(-400)).faults_kwh == 20


def test_what_cannot_be_known_is_not_zero():
    def unknown(losses):
        return [name for name, kwh in losses._asdict().items() if np.isnan(kwh)]

    days = sound_days()
    assert unknown(losses_of(days, is_snow_known=False)) == ["clipping_kwh", "snow_kwh"]
    without_weather = days.assign(physics_kwh=np.nan, shade_kwh=np.nan, clipped_kwh=np.nan)
    assert unknown(losses_of(without_weather, inverter_kw=3)) == ["shade_kwh", "clipping_kwh"]
    wrong_size = losses_of(days, problems=[Problem("size_mismatch", "")], inverter_kw=3)
    assert unknown(wrong_size) == ["snow_kwh", "faults_kwh"]
    assert losses_of(days.assign(energy_kwh=np.nan)) is None
