"""What a log does not say is settled by the site, or asked with the likeliest answer first."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fusion_pipeline.config import FileHints
from fusion_pipeline.sources.files import names
from fusion_pipeline.sources.files.answers import QuestionError, daily_total
from fusion_pipeline.sources.files.file import File
from fusion_pipeline.sources.files.log import Log
from fusion_pipeline.sources.files.outputs import with_kind_by_values
from fusion_pipeline.sources.files.plausibility import Match, match_of, not_ruled_out
from fusion_pipeline.sources.files.selection import LogSheet
from fusion_pipeline.sources.files.sheets import read_sheets
from fusion_pipeline_tests.sources.files.unseen import DAILY_KWH, ROOF, ZONE, daily_kwh, read, table


def made_up_kwh(day_kwh, days=1, minutes=15, first="2025-06-01", day_h=15):
    """Each row's energy, by local time. The days differ a little."""
    times = pd.date_range(first, periods=days * 1440 // minutes, freq=f"{minutes}min")
    from_noon_h = (times.hour + times.minute / 60 - 13.5).to_numpy()
    bell = np.cos(np.pi * (from_noon_h / day_h).clip(-0.5, 0.5)).round(6)
    brightness = 1 - (times - times[0]).days.to_numpy() % 7 / 50
    return pd.Series(day_kwh * days * brightness * bell / bell.sum(), times)


def csv(values, header="t,PV", date_format=None):
    return f"{header}\n{values.round(4).to_csv(header=False, date_format=date_format)}"


def intervals_of(kwh):
    starts = kwh.index.tz_localize(ZONE)
    rows = {"period_start": starts, "period_end": starts + kwh.index.freq, "energy_kwh": kwh.array}
    return pd.DataFrame(rows).assign(is_counted=False, inverter="")


@pytest.mark.parametrize(
    ("label", "unit"),
    [
        *[(label, "Ws") for label in ("Energie [Ws] | Symo", "E (Wsec)", "PV W·s", "EnergyWs")],
        *[(label, "Ws") for label in ("Wattsekunden", "PV, watt-seconds", "energy_ws", "E [J]")],
        *[(label, "kJ") for label in ("PV kJ", "E (kW·s)", "Yield in kilojoules")],
        ("Yield (MJ)", "MJ"),
        *[(label, None) for label in ("WS", "avg_ws", "Roof J", "Sun (MJ/m2)", "E (mJ)", "Rows")],
        ("Joule power (W)", "W"),
    ],
)
def test_watt_seconds_are_told_from_what_looks_like_them(label, unit):
    assert names.unit_in(label) == unit


@pytest.mark.parametrize(
    ("text", "known"),
    [
        (table("t,Energy [Ws]", lambda r: [3.6e6 * r.kwh]), {}),
        (table("t,PV (MJ)", lambda r: [3.6 * r.total]), {}),
        (table("t,PV", lambda r: [3.6e6 * r.kwh]), {"unit": "Ws", "kind": "energy"}),
        (table("t,PV", lambda r: [3.6e6 * r.total]), {"roof": ROOF}),
    ],
    ids=["stated", "megajoules", "hinted", "by_the_roof"],
)
def test_energy_in_watt_seconds_is_read(text, known):
    assert daily_kwh(read(text, **known)) == approx(DAILY_KWH, rel=0.005)


@pytest.mark.parametrize(
    ("clearness", "factor", "high_sun_h", "left"),
    [
        (0.55, 4, 0, [0.55]),
        (0.02, 1000, 0, [0.02]),
        (0.14, 4, 250, [0.56]),
        (0.14, 4, 9, [0.56, 0.14]),
        (0.04, 12, 0, [0.48, 0.04]),
        (0.28, 4, 250, [0.28, 1.12]),
        (5, 1000, 250, [5, 5000]),
    ],
    ids=["sunny", "dull", "summer", "short", "dull_winter", "wrong_kwp", "none_fits"],
)
def test_only_a_clear_lead_rules_a_way_out(clearness, factor, high_sun_h, left):
    ways = (clearness, factor * clearness)
    misfits = {way: Match(way, True, high_sun_h=high_sun_h).misfit for way in ways}
    assert not_ruled_out(misfits) == approx(left)


def test_neither_a_spike_nor_a_second_inverter_changes_the_clearness():
    whole = intervals_of(made_up_kwh(30))
    half = whole.assign(energy_kwh=whole["energy_kwh"] / 2)
    halves = pd.concat([half, half.assign(inverter="barn")], ignore_index=True)
    spiked = whole.assign(energy_kwh=whole["energy_kwh"].mask(whole.index == 50, 1e6))
    for intervals in (whole, halves, spiked):
        assert match_of(intervals, ZONE, ROOF).clearness == approx(0.5, rel=0.15)


def test_summer_weeks_tell_energy_from_power_unless_they_are_of_one_inverter():
    kwh = made_up_kwh(33, days=7, minutes=5)
    assert read(csv(kwh), ROOF).intervals["energy_kwh"].sum() == approx(kwh.sum(), rel=0.005)
    with pytest.raises(QuestionError, match='Set unit = "kWh" or "kW"'):
        read(csv(kwh), ROOF, inverter="barn")


def test_the_length_of_the_day_tells_its_date():
    text = csv(made_up_kwh(8, first="2025-06-12"), "time,energy_kwh", "%m/%d/%Y %H:%M")
    assert daily_kwh(read(text, ROOF)) == approx({"2025-06-12": 8}, rel=0.005)


def test_days_that_follow_each_other_are_offered_first():
    with pytest.raises(QuestionError, match='Set date_order = "mdy" or "dmy"'):
        read("date,energy_kwh\n06/07/2025,20\n06/08/2025,21", ROOF)


def test_the_message_has_each_answer_s_daily_total():
    totals = '"Wh" gives 20.0 kWh a day, 2025-06-01; "W" gives 1.67 kWh a day'
    with pytest.raises(QuestionError, match=totals):
        read(csv(1000 * made_up_kwh(20, minutes=5), "t,PV energy"))


def test_the_daily_total_leaves_out_part_days_and_a_counter_s_gaps():
    def total(intervals):
        return daily_total(Log(intervals, "", "", [], ZONE), ZONE)

    days = intervals_of(made_up_kwh(20, days=3))
    assert total(days[54:-42]).startswith("19.6 kWh a day")
    assert total(days[:54]) == "9.74 kWh in 13.5 hours, 2025-06-01"
    days.loc[287, ["period_end", "energy_kwh"]] = pd.Timestamp("2025-07-01", tz=ZONE), 600
    assert total(days).startswith("19.6 kWh a day")


def stale_at_dawn(kwh):
    today = kwh.groupby(kwh.index.date).cumsum()
    yesterday = today.groupby(today.index.date).transform("max").shift(freq="D")
    return today.mask(today.index.hour.isin([11, 12, 13]), yesterday)


def slipping(kwh):
    total = 18_000 + kwh.cumsum()
    return total.mask(total.index.day.isin([3, 4]), 1000 * total)


@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("counter", [stale_at_dawn, slipping, lambda kwh: kwh.cumsum() // 1])
def test_a_counter_with_habits_is_still_a_counter(counter, minutes):
    values = counter(made_up_kwh(3, days=8, minutes=minutes, day_h=6))
    file = File("log.csv", csv(values).encode(), ZONE, FileHints())
    [sheet] = read_sheets(file)
    log_sheet = LogSheet.of(file, sheet)
    [output] = log_sheet.possible_outputs
    assert with_kind_by_values(output, values.to_numpy(), log_sheet.sample)[1] == ["counter"]
