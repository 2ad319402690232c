"""Whatever mix of habits a meter has, each day is right or left out, and nine in ten are kept."""

import pandas as pd

from fusion_pipeline_tests.sources.meters.habits import HABITS, drawn_meter

SEEDS = range(2000, 2060)


def test_each_day_is_right_or_left_out_and_nine_in_ten_are_kept():
    meters = {seed: drawn_meter(seed) for seed in SEEDS}
    drawn = {(meter.form, habit) for meter in meters.values() for habit in meter.habits}
    assert drawn == {(form, habit) for form in HABITS for habit in HABITS[form]}

    days = pd.concat({seed: meter.days() for seed, meter in meters.items()})
    assert days[days["is_kept"] & ~days["is_right"]].index.tolist() == []
    assert days["is_kept"].mean() >= 0.9
    shown = days[~days["is_hidden"]]
    assert shown["is_kept"].groupby(level=0).mean().min() >= 0.9
