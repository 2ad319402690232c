"""Which looks at a changing inbox start a run. Times are in minutes."""

import numpy as np
import pytest

from fusion_pipeline.assets.inbox_pacing import Cursor, look_at
from fusion_pipeline.pipeline.ingest.listing import Listed, Listing

MIDNIGHT_S = 20_000 * 86_400
LOOKS = np.arange(0, 120, 0.5).tolist()


def skip_reasons(writes):
    """By look, why it starts no run. `writes` has the times at which each file is written to."""
    cursor = Cursor()
    reasons = {}
    for minute in LOOKS:
        files = {}
        for name, minutes in writes.items():
            if past := [each for each in minutes if each <= minute]:
                written_at_ns = int((MIDNIGHT_S + 60 * past[-1]) * 1e9)
                files[name] = Listed(name, len(past), written_at_ns, written_at_ns)
        look = look_at(Listing(files, {}), cursor, MIDNIGHT_S + 60 * minute, "UTC")
        cursor = Cursor.of(look.cursor.as_text())
        reasons[minute] = look.reason
    return reasons


def runs(writes):
    return [minute for minute, reason in skip_reasons(writes).items() if reason is None]


def test_files_that_follow_a_start_and_each_other_are_each_read_within_a_minute():
    assert runs({"a": [0.1, 5.1], "b": [1.1], "c": [2.1]}) == [0, 1, 2, 3, 6]


def test_a_file_is_not_read_while_it_is_being_copied():
    assert runs({"a": [1, 1.5, 2, 2.5]}) == [0, 3]


@pytest.mark.parametrize(
    "writes",
    [
        {"log": LOOKS},
        {"log": LOOKS[::2]},
        {"log": LOOKS[::10]},
        {str(minute): [minute] for minute in LOOKS[::2]},
    ],
)
def test_a_logger_starts_a_few_runs_and_then_three_an_hour(writes):
    minutes = runs(writes)
    assert len(minutes) <= 10
    assert minutes[-1] - minutes[-2] == 20


@pytest.mark.parametrize("log", [LOOKS, LOOKS[::10]])
def test_a_logger_neither_holds_up_a_new_file_nor_hurries_it(log):
    minutes = runs({"log": log, "new": [102, 102.5, 103]})
    assert [minute for minute in minutes if 102 <= minute < 105] == [103.5]


def test_a_look_that_puts_a_run_off_says_until_when():
    reasons = skip_reasons({"log": LOOKS[::2]})
    assert reasons[10].endswith("at the first look after 00:21:30 UTC.")
    assert reasons[21.5] is None


def test_a_clock_that_was_set_back_does_not_hold_the_sensor_up():
    cursor = Cursor("old", "old", adding_paused_until_s=MIDNIGHT_S + 86_400)
    first = look_at(Listing({}, {}), cursor, MIDNIGHT_S, "UTC")
    assert look_at(Listing({}, {}), first.cursor, MIDNIGHT_S + 30, "UTC").reason is None
